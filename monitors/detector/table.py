"""What every table of the config has in common."""

import msgspec


class Table(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """Unknown keys are errors. Encoding one leaves out its defaults, so store it `with_defaults`."""


def with_defaults(value: object) -> object:
    """`value` as plain data that states every key, so that it means the same when a default has changed."""
    if isinstance(value, msgspec.Struct):
        config, keys = value.__struct_config__, msgspec.structs.fields(value)
        tag = {config.tag_field: config.tag} if config.tag_field else {}
        given = {key.encode_name: getattr(value, key.name) for key in keys}
        return tag | {key: with_defaults(each) for key, each in given.items() if each is not msgspec.UNSET}
    if isinstance(value, dict):
        return {key: with_defaults(each) for key, each in value.items()}
    return [*map(with_defaults, value)] if isinstance(value, tuple | list) else value
