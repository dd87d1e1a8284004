"""The paper's evaluation, and what it leaves open, on any grid."""
