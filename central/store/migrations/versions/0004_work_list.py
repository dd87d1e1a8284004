"""The state that the operator gives a finding, and who made a check on site."""

from alembic import op
from sqlalchemy import BigInteger, Column, Text

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("checks", Column("inspector", Text, nullable=False, server_default=""))
    op.create_table(
        "work",
        Column("finding", BigInteger, primary_key=True),
        Column("state", Text, nullable=False),
        Column("first_seen_s", BigInteger, nullable=False),
        Column("changed_s", BigInteger, nullable=False),
    )
