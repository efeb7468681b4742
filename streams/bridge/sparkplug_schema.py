"""The fields of Sparkplug B's payload that the bridge uses. Protobuf passes over the others."""

from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

#: Each field's name, number and type. A star marks one that is repeated.
_MESSAGES = {
    "Payload": "timestamp 1 uint64, metrics 2 *Metric, seq 3 uint64",
    "Metric": "name 1 string, alias 2 uint64, timestamp 3 uint64, datatype 4 uint32, is_null 7 bool,"
    " properties 9 Properties, int_value 10 uint32, long_value 11 uint64, float_value 12 float,"
    " double_value 13 double, boolean_value 14 bool, string_value 15 string, template_value 18 Template",
    "Properties": "keys 1 *string, values 2 *Property",
    "Property": "type 1 uint32, int_value 3 uint32",
    "Template": "metrics 2 *Metric, is_definition 5 bool",
}


def _payload_class() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for label, number, spelled in map(str.split, fields.split(",")):
            field, kind = message.field.add(name=label, number=int(number)), spelled.lstrip("*")
            field.label = field.LABEL_REPEATED if spelled.startswith("*") else field.LABEL_OPTIONAL
            if kind in _MESSAGES:
                field.type, field.type_name = field.TYPE_MESSAGE, kind
            else:
                field.type = getattr(field, f"TYPE_{kind.upper()}")
            if label.endswith("_value") and name == "Metric":
                field.oneof_index = 0
        if name == "Metric":
            message.oneof_decl.add(name="value")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


Payload = _payload_class()
