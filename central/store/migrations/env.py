"""Alembic runs this to upgrade a store, on the connection and in the transaction that `versions.prepare` holds."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], transactional_ddl=True)
context.run_migrations()
