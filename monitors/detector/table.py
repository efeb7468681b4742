"""What every table of the config has in common."""

import msgspec


class Table(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """Unknown keys are errors. Defaults are left out of the stored form, so a default never changes."""
