"""Write the next migration from the difference between the tables and a database."""

import sys

from alembic import command

from creditcycle_service.migrations import config, revisions
from creditcycle_service.settings import Settings
from creditcycle_service.store.database import connect

with connect(Settings().database).begin() as connection:
    number = f"{len(revisions()) + 1:04d}"
    command.revision(config(connection), sys.argv[1], autogenerate=True, rev_id=number)
