"""The monitors over files and tables, with no broker. `shiftwatch watch` and the library are both this."""
