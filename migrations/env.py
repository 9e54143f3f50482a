"""Alembic runs this file. The connection comes from `upgrade`."""

from alembic import context

from creditcycle_service.store.tables import Base

context.configure(connection=context.config.attributes["connection"], target_metadata=Base.metadata)
with context.begin_transaction():
    context.run_migrations()
