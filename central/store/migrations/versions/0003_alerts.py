"""Which findings each destination of alerts has been sent."""

from alembic import op
from sqlalchemy import BigInteger, Column, Text

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "alerts",
        Column("finding", BigInteger, primary_key=True),
        Column("destination", Text, primary_key=True),
    )
