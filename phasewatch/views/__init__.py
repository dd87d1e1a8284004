"""What an operator is shown, computed from an area's estimates and readings. The web page and the report share it.

Only `report` touches a file. The classes derived from `View` are the HTTP API's schemas: add fields, never change one.
"""
