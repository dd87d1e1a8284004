"""The store, on SQLite or PostgreSQL. Its modules are plain functions over a connection from `Database`."""

from central.store.database import Database, StoreError

__all__ = ["Database", "StoreError"]
