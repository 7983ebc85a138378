"""Sparkplug B's protobuf messages, described in code so that no compiler is needed."""

from collections.abc import Iterator
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from adapters.gateways.reading import MAX_TAGS_PER_MESSAGE, Refusal, too_many_tags
from config.gateways import MAX_TAG_LENGTH

MAX_TEMPLATE_DEPTH = 8
# Inner messages are declared as bytes, which is the same on the wire. So they are counted before they are parsed,
# and nothing nests unasked. A * marks a repeated field, and a ? a member of the `value` oneof.
_MESSAGES = {
    "Payload": {"timestamp": (1, "uint64"), "*metrics": (2, "bytes"), "seq": (3, "uint64"), "uuid": (4, "bytes")},
    "Metric": {
        "name": (1, "bytes"),
        "alias": (2, "uint64"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_historical": (5, "bool"),
        "is_null": (7, "bool"),
        "properties": (9, "bytes"),
        "?int_value": (10, "uint32"),
        "?long_value": (11, "uint64"),
        "?float_value": (12, "float"),
        "?double_value": (13, "double"),
        "?boolean_value": (14, "bool"),
        "?string_value": (15, "bytes"),
        "?template_value": (18, "bytes"),
    },
    "Template": {"*metrics": (2, "bytes"), "is_definition": (5, "bool")},
    "PropertySet": {"*keys": (1, "bytes"), "*values": (2, "bytes")},
    "PropertyValue": {"int_value": (3, "uint32"), "long_value": (4, "uint64")},
}
# The widths of Int8, Int16, Int32 and Int64, by their numbers as data types.
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_BOOLEAN = 11
_GOOD = 192


def _classes() -> dict[str, Any]:
    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", syntax="proto2")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for key, (number, kind) in fields.items():
            label = kinds.LABEL_REPEATED if key[0] == "*" else kinds.LABEL_OPTIONAL
            field = message.field.add(name=key.lstrip("*?"), number=number, label=label)
            field.type = getattr(kinds, f"TYPE_{kind.upper()}")
            if key[0] == "?":
                field.oneof_index = 0
                if not message.oneof_decl:
                    message.oneof_decl.add(name="value")
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(file.SerializeToString())
    return {name: message_factory.GetMessageClass(pool.FindMessageTypeByName(name)) for name in _MESSAGES}


_CLASSES = _classes()


def _parsed(name: str, raw: bytes) -> Any:
    try:
        return _CLASSES[name].FromString(raw)
    except DecodeError:
        raise Refusal("malformed", f"not Sparkplug B: a {name} cannot be read as protobuf") from None


def parse_payload(raw: bytes) -> Any:
    payload = _parsed("Payload", raw)
    if payload.uuid == b"SPBV1.0_COMPRESSED":
        raise Refusal("malformed", "the payload is compressed: turn compression off at the edge node")
    return payload


class Metrics:
    """A message's metrics, with those of templates opened up, and no more of them than the limit."""

    def __init__(self) -> None:
        self._left = MAX_TAGS_PER_MESSAGE

    def of(self, holder: Any) -> Iterator[Any]:
        self._left -= len(holder.metrics)
        if self._left < 0:
            raise too_many_tags()
        return (_parsed("Metric", raw) for raw in holder.metrics)

    def leaves(self, name: str, metric: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
        if not metric.HasField("template_value"):
            yield name, metric
        elif depth == MAX_TEMPLATE_DEPTH:
            raise Refusal("oversized", f"templates are nested deeper than the limit of {MAX_TEMPLATE_DEPTH}")
        elif not (template := _parsed("Template", metric.template_value)).is_definition:
            for member in self.of(template):
                # A member is as old as its instance, unless it says otherwise.
                member.timestamp = member.timestamp or metric.timestamp
                member.is_historical |= metric.is_historical
                yield from self.leaves(f"{name}/{name_of(member)}"[: MAX_TAG_LENGTH + 1], member, depth + 1)


def name_of(metric: Any) -> str:
    return str(metric.name.decode(errors="replace")[: MAX_TAG_LENGTH + 1])


def value_of(metric: Any, datatype: int) -> Any:
    """None for a null, and for kinds of value that no signal can have."""
    field = metric.WhichOneof("value")
    if metric.is_null or field is None:
        return None
    value = getattr(metric, field)
    if field in ("int_value", "long_value") and (bits := _SIGNED_BITS.get(datatype)):
        # Some encoders fill the whole field with the sign, and some only the type's width.
        half = 1 << bits - 1
        return (value + half) % (2 * half) - half
    return value.decode(errors="replace") if field == "string_value" else value


def is_good(metric: Any) -> bool:
    if not metric.properties:
        return True
    properties = _parsed("PropertySet", metric.properties)
    for key, raw in zip(properties.keys, properties.values, strict=False):
        if key.lower() == b"quality":
            quality = _parsed("PropertyValue", raw)
            return bool((quality.int_value or quality.long_value) == _GOOD)
    return True


def rebirth_request(now_us: int) -> bytes:
    now_ms = now_us // 1000
    metric = _CLASSES["Metric"](name=b"Node Control/Rebirth", timestamp=now_ms, datatype=_BOOLEAN, boolean_value=True)
    return bytes(_CLASSES["Payload"](timestamp=now_ms, metrics=[metric.SerializeToString()]).SerializeToString())
