"""What the role that runs the service may do, where another role owns the tables."""

from collections.abc import Iterable

from sqlalchemy import Connection, text

from creditcycle_service.errors import SetupError
from creditcycle_service.store.tables import AuditRow, Base, JobRow

_RUNNING_ROLES = text(
    """
    SELECT DISTINCT role.rolname
    FROM pg_class AS jobs, aclexplode(jobs.relacl) AS given, pg_roles AS role
    WHERE jobs.oid = to_regclass(:jobs) AND given.privilege_type = 'INSERT'
      AND role.oid = given.grantee AND role.oid <> jobs.relowner
      AND pg_has_role(jobs.relowner, 'USAGE')
    """
)


def grant(connection: Connection, roles: Iterable[str]) -> None:
    """Also to the roles that could run the service before, as a migration may add tables."""
    for role in {*roles, *connection.scalars(_RUNNING_ROLES, {"jobs": JobRow.__tablename__})}:
        if not connection.scalar(text("SELECT 1 FROM pg_roles WHERE rolname = :r"), {"r": role}):
            raise SetupError(f"Postgres has no role {role!r}: create it first.")
        _grant(connection, role)


def _grant(connection: Connection, role: str) -> None:
    # It also doubles any %, as the driver needs.
    quote = connection.dialect.identifier_preparer.quote_identifier
    rights = dict.fromkeys(Base.metadata.tables, "SELECT, INSERT, UPDATE, DELETE")
    rights |= {AuditRow.__tablename__: "SELECT, INSERT", "alembic_version": "SELECT"}
    schema = connection.execute(text("SELECT current_schema()")).scalar_one()
    statements = [f"GRANT USAGE ON SCHEMA {quote(schema)} TO {quote(role)}"]
    statements += [
        f"GRANT {each} ON {quote(name)} TO {quote(role)}" for name, each in rights.items()
    ]
    for statement in statements:
        connection.exec_driver_sql(statement)
