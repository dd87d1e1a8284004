"""Which findings each destination of alerts has been sent, and what a finding is about if not its device."""

from alembic import op
from sqlalchemy import BigInteger, Column, Text

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("findings", Column("subject", Text, nullable=False, server_default=""))
    op.create_table(
        "alerts",
        Column("finding", BigInteger, primary_key=True),
        Column("destination", Text, primary_key=True),
    )
