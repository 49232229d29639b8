#!/usr/bin/python3
"""A routing plugin that takes the paths with the fewest expected transmissions.

A link's ETX is 1 / ((1 - loss out) * (1 - loss in)): how often a frame must be
sent before it and its acknowledgement both arrive. Every node publishes the ETX
of its links, and runs Dijkstra's algorithm on what all have published.

    plugin "etx" { command = ["./etx.py"] }
    strategy "etx" { hysteresis = 0.05 }
"""

import heapq
import struct

import plait

ONE = 256  # the ETX of a clean link; whole numbers add up alike on every node
WORST = 1000 * ONE  # that of a link that delivers next to nothing
GATHER_NS = 10 * plait.MILLISECOND
ROW = struct.Struct(">II")  # a record is rows of neighbour and ETX
MAX_ROWS = (1 << 16) // ROW.size
# The first release's SDK lacks the field.
MAX_ALTERNATES = 3 if "alternates" in plait.SetRoute.DESCRIPTOR.fields_by_name else 0
MAX_TRIED = 8  # neighbours that may be alternates; each costs a search


def etx(event):
    """Returns the ETX of the link in a LinkUp or CostChanged."""
    link = getattr(event, "link", None)  # the first release's SDK has none
    if link is None:
        return ONE
    delivered = (1 - link.loss_out) * (1 - link.loss_in)
    return round(ONE / max(delivered, ONE / WORST))


def decode(data):
    """Reads a broken record as that of a node without links."""
    if len(data) % ROW.size:
        return {}
    return {node: max(weight, ONE) for node, weight in ROW.iter_unpack(data)}


class ETX:
    def __init__(self):
        self.node = 0
        self.hysteresis = 0.0
        self.links = {}  # ours: neighbour -> ETX
        self.records = {}  # node -> its links
        self.published = None
        self.routes = {}  # destination -> (next hop, the path's ETX)
        self.installed = {}  # destination -> its SetRoute
        self.gathering = False

    def handle(self, now_ns, event):
        match event:
            case plait.Start():
                self.node = event.node
                self.hysteresis = plait.settings(event)["hysteresis"]
            case plait.SettingsChanged():
                self.hysteresis = plait.settings(event)["hysteresis"]
            case plait.LinkUp():
                self.links[event.neighbour] = etx(event)
            case plait.CostChanged() if self.has_moved(event):
                self.links[event.neighbour] = etx(event)
            case plait.LinkDown():
                self.links.pop(event.neighbour, None)
            case plait.RecordChanged():
                self.records[event.node] = decode(event.data)
            case plait.RecordGone():
                self.records.pop(event.node, None)
            case plait.TimerFired():
                self.gathering = False
                return [*self.publish(), *self.route()]
            case plait.Inspect():
                return [self.report()]
            case _:
                return []
        if self.gathering:
            return []
        self.gathering = True
        return [plait.SetTimer(after_ns=GATHER_NS)]

    def has_moved(self, event):
        """Most of these events are about something else, such as jitter."""
        was, now = self.links.get(event.neighbour), etx(event)
        return was not in (None, now) and (now == ONE or abs(now - was) > self.hysteresis * was)

    def publish(self):
        data = b"".join(ROW.pack(*row) for row in sorted(self.links.items())[:MAX_ROWS])
        self.records[self.node] = decode(data)
        if data != self.published:
            self.published = data
            yield plait.Publish(data=data)

    def route(self):
        self.routes = self.search(self.node)
        nearest = [node for node in self.routes if node in self.records[self.node] and self.node in self.records[node]]
        theirs = {node: self.search(node) for node in nearest[:MAX_TRIED]}
        old, self.installed = self.installed, {}
        for node in sorted(old.keys() - self.routes.keys()):
            yield plait.DropRoute(destination=node)
        for node, (via, _) in self.routes.items():
            route = self.installed[node] = plait.SetRoute(destination=node, via=via)
            for alternate in self.alternates(node, theirs)[:MAX_ALTERNATES]:
                route.alternates.append(alternate)
            if node not in old or old[node] != route:
                yield route

    def alternates(self, destination, theirs):
        """Returns the neighbours that have a better way than through here (RFC 5286), the best first."""
        via, ours = self.routes[destination]
        totals = {node: paths.get(destination, (0, 0))[1] for node, paths in theirs.items() if node != via}
        loop_free = [node for node, total in totals.items() if total < self.routes[node][1] + ours]
        return sorted(loop_free, key=lambda node: self.routes[node][1] + totals[node])

    def search(self, start):
        """A link counts if both ends list it, at the worse of their figures."""
        best, frontier = {}, [(0, 0, start)]
        while frontier:
            total, via, node = heapq.heappop(frontier)
            if node in best:
                continue
            best[node] = (via, total)
            for other, there in self.records[node].items():
                if back := self.records.get(other, {}).get(node):
                    heapq.heappush(frontier, (total + max(there, back), via or other, other))
        del best[start]
        return best

    def report(self):
        rows = [
            plait.Texts(items=[plait.mention(node), plait.mention(via), f"{total / ONE:.2f}"])
            for node, (via, total) in sorted(self.routes.items())
        ]
        return plait.Report(tables=[plait.Table(title="Paths", columns=["to", "via", "ETX"], rows=rows)])


if __name__ == "__main__":
    plait.serve(
        "etx", ETX, summary="link state, by the fewest expected transmissions",
        settings=[plait.setting(
            "hysteresis", 0.02, "share by which a link's ETX must move to be published again", min=0, max=1,
        )],
    )
