"""The Python SDK for Plait's routing plugins.

A strategy is a class with one method, handle(now_ns, event), that returns or
yields actions. Events and actions are the messages of plait_plugin.proto,
under the same names here: plait.LinkUp, plait.SetRoute and so on.

    class Neighbours:
        def handle(self, now_ns, event):
            match event:
                case plait.LinkUp(neighbour=n):
                    yield plait.SetRoute(destination=n, via=n)
                case plait.LinkDown(neighbour=n):
                    yield plait.DropRoute(destination=n)

    plait.serve("neighbours", Neighbours)

Plait supplies this module to the scripts that it runs. A copy beside a script
serves only its tests and its editor.
"""

import concurrent.futures
import datetime
import linecache
import os
import sys
import traceback

try:
    import grpc
    import plait_plugin_pb2 as pb
except ImportError as missing:
    sys.exit(
        f"{sys.executable}: {missing}; install grpcio and protobuf for this interpreter"
        " (Debian: apt install python3-grpcio python3-protobuf, for /usr/bin/python3)"
    )

from plait_plugin_pb2 import (  # noqa: F401
    # Events
    BeaconHeard, CostChanged, Demand, Inspect, LabelIdle, LinkDown, LinkUp,
    MemberChanged, MemberGone, Message, RecordChanged, RecordGone, RouteIdle,
    SettingsChanged, Start, TimerFired,
    # Part of LinkUp and CostChanged
    Link,
    # Actions
    CancelTimer, Connect, Disconnect, DropLabel, DropRoute, Forget, Permit,
    Publish, Refuse, Report, Send, SetBeacon, SetLabel, SetRoute,
    SetTimer, Unreachable,
    # Parts of a Report
    Fact, Share, Table, Texts,
)

MILLISECOND = 1_000_000
SECOND = 1000 * MILLISECOND

_VERSION = 1
_MAX_BYTES = 32 << 20
_ACTION_FIELDS = {getattr(pb, f.message_type.name): f.name for f in pb.Action.DESCRIPTOR.fields}


def setting(name, default, help, min=None, max=None, choices=()):
    """Declares a key of the strategy's config block.

    The default gives it its type: bool, int, float, datetime.timedelta, str or
    a list of str.
    """
    if isinstance(default, float):
        min, max = (None if bound is None else float(bound) for bound in (min, max))
    return pb.Setting(
        name=name, help=help, choices=choices,
        default_value=_value(default), min=_value(min), max=_value(max),
    )


def settings(event):
    """Returns the settings in a Start or SettingsChanged. Durations are in nanoseconds."""
    values = {}
    for name in sorted(event.settings):
        value = event.settings[name]
        kind = value.WhichOneof("kind")
        values[name] = list(value.list.items) if kind == "list" else getattr(value, kind)
    return values


def mention(node):
    """Stands for a node's name in the text of a Report."""
    return f"{{node:{node}}}"


def serve(name, new, summary="", settings=(), members=False, warmup_ns=0, loop_free=False, refuses=False):
    """Runs a strategy for the Plait that started this process. It does not return.

    new() makes the state machine of one node. The simulator runs all its nodes
    in one process, so they must share no state. loop_free claims that the tables
    never hold a forwarding loop, which "plait plugin test" then checks at every step.
    refuses lets the strategy give Refuse, and needs members.
    """
    if os.environ.get("PLAIT_PLUGIN") != "strategy":
        sys.exit(
            f'This is "{name}", a routing strategy for Plait. Name it in a plugin block'
            f" of a config, or try:\n\n  plait plugin test -- {sys.argv[0]}"
        )
    definition = pb.Definition(
        name=name, summary=summary, settings=settings, members=members,
        warmup_ns=warmup_ns, loop_free=loop_free, refuses=refuses,
    )
    calls = {
        "Describe": grpc.unary_unary_rpc_method_handler(
            lambda request, context: _describe(definition, request, context),
            pb.DescribeRequest.FromString, pb.Definition.SerializeToString,
        ),
        "Run": grpc.stream_stream_rpc_method_handler(
            lambda batches, context: _run(new, batches), pb.Batch.FromString, pb.Reply.SerializeToString
        ),
    }
    server = grpc.server(
        concurrent.futures.ThreadPoolExecutor(2),
        [grpc.method_handlers_generic_handler("plait.plugin.v1.Strategy", calls)],
        options=[("grpc.max_receive_message_length", _MAX_BYTES), ("grpc.http2.bdp_probe", 0)],
    )
    socket = os.path.join(os.environ["PLUGIN_UNIX_SOCKET_DIR"], "plugin")
    server.add_insecure_port("unix:" + socket)
    server.start()
    _remember_source(sys.argv[0])
    print(f"1|{_VERSION}|unix|{socket}|grpc", flush=True)
    server.wait_for_termination()


def _value(value):
    match value:
        case None:
            return None
        case bool():
            return pb.Value(flag=value)
        case int():
            return pb.Value(integer=value)
        case float():
            return pb.Value(number=value)
        case datetime.timedelta():
            return pb.Value(duration_ns=value // datetime.timedelta(microseconds=1) * 1000)
        case str():
            return pb.Value(text=value)
        case list() | tuple():
            return pb.Value(list=pb.Texts(items=value))
    raise TypeError(f"a setting cannot be of type {type(value).__name__}")


def _remember_source(path):
    """Keeps a script's lines for tracebacks: the host removes the copy that it ran."""
    linecache.cache[path] = (0, None, linecache.getlines(path), path)


def _describe(definition, request, context):
    if definition.refuses and request.last_action < pb.Action.PERMIT_FIELD_NUMBER:
        context.abort(
            grpc.StatusCode.FAILED_PRECONDITION,
            "it refuses destinations, which this Plait cannot enforce; upgrade Plait",
        )
    return definition


def _run(new, batches):
    instances = {}
    try:
        for batch in batches:
            for closed in batch.closed:
                instances.pop(closed, None)
            reply = pb.Reply(number=batch.number)
            try:
                for event in batch.events:
                    if event.HasField("start"):
                        instances[batch.instance] = new()
                    reply.answers.append(_answer(instances[batch.instance], event))
            except Exception as error:
                # The first frames are this module's, and of no use to the author.
                frames = error.__traceback__
                while frames.tb_next and frames.tb_frame.f_globals is globals():
                    frames = frames.tb_next
                traceback.print_exception(type(error), error, frames)
                reply.failure = f"{type(error).__name__}: {error}".encode(errors="replace").decode()
            yield reply
    finally:
        # The host is gone, or the strategy has called sys.exit.
        os._exit(1)


def _answer(strategy, event):
    answer = pb.Answer()
    kind = event.WhichOneof("kind")
    if kind is None:  # an event of a later version
        return answer
    for action in strategy.handle(event.now_ns, getattr(event, kind)) or ():
        field = _ACTION_FIELDS.get(type(action))
        if field is None:
            raise TypeError(f"handle gave a {type(action).__name__}, which is no action")
        answer.actions.add(**{field: action})
    return answer
