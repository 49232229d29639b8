#!/usr/bin/python3
"""A path-vector strategy for Plait, in the manner of BGP.

Each node tells its neighbours the whole path that it takes to every
destination. A node never takes a path that it is on, so a dead destination is
withdrawn instead of counted to infinity. No record is published: a node learns
paths, not the map.

    plait plugin test -- ./pathvector.py
"""

import struct

import plait

VERSION = b"\x01"
MAX_MESSAGE = (1 << 18) - 1
EVERYONE = 0xFFFFFFFF
# Changes gather for this long, so that one announcement covers many.
GATHER_NS = 50 * plait.MILLISECOND
# The first release's SDK lacks the field.
MAX_ALTERNATES = 3 if "alternates" in plait.SetRoute.DESCRIPTOR.fields_by_name else 0


class PathVector:
    def __init__(self):
        self.node = 0
        self.max_hops = 0
        self.offers = {}  # neighbour: the paths that it takes
        self.told = {}  # neighbour: our last announcement to it
        self.paths = {}  # destination: our path, from the first hop to the destination
        self.hops = {}  # destination: its first hop, and then its alternates
        self.gathering = False

    def handle(self, now_ns, event):
        match event:
            case plait.Start():
                self.node = event.node
                self.max_hops = plait.settings(event)["max_hops"]
                return []
            case plait.SettingsChanged():
                self.max_hops = plait.settings(event)["max_hops"]
            case plait.LinkUp():
                self.offers[event.neighbour] = []
                self.told[event.neighbour] = encode([])
            case plait.LinkDown():
                self.offers.pop(event.neighbour, None)
                self.told.pop(event.neighbour, None)
            case plait.Message() if event.neighbour in self.offers:
                self.offers[event.neighbour] = decode(event.data)
            case plait.TimerFired():
                self.gathering = False
                return [*self.choose(), *self.announce()]
            case plait.Inspect():
                return [self.report()]
            case _:
                return []
        if self.gathering:
            return []
        self.gathering = True
        return [plait.SetTimer(after_ns=GATHER_NS)]

    def choose(self):
        """Takes the shortest path on offer to each destination.

        No path that is taken has this node on it, so the next best are loop-free alternates.
        """
        candidates = [(n, *path) for n, paths in self.offers.items() for path in [(), *paths]]
        old, self.hops, self.paths = self.hops, {}, {}
        for path in sorted(candidates, key=lambda path: (len(path), path)):
            if len(path) <= self.max_hops and self.node not in path and len(self.paths) < 1 << 16:
                self.paths.setdefault(path[-1], path)
                hops = self.hops.setdefault(path[-1], [])
                if path[0] not in hops and len(hops) <= MAX_ALTERNATES:
                    hops.append(path[0])
        for destination in sorted(old.keys() - self.paths.keys()):
            yield plait.DropRoute(destination=destination)
        for destination, hops in self.hops.items():
            if old.get(destination) != hops:
                more = {"alternates": hops[1:]} if hops[1:] else {}
                yield plait.SetRoute(destination=destination, via=hops[0], **more)

    def announce(self):
        """Sends each neighbour the paths that it could use, if they have changed."""
        for neighbour in sorted(self.offers):
            data = encode(path for path in self.paths.values() if neighbour not in path)
            if data != self.told[neighbour]:
                self.told[neighbour] = data
                yield plait.Send(to=neighbour, data=data)

    def report(self):
        rows = [
            plait.Texts(items=[plait.mention(destination), " > ".join(map(plait.mention, path))])
            for destination, path in list(self.paths.items())[:1000]
        ]
        return plait.Report(tables=[plait.Table(title="Nearest paths", columns=["destination", "path"], rows=rows)])


def encode(paths):
    """Writes each path as its length and its nodes, as far as one message holds them."""
    data = bytearray(VERSION)
    for path in paths:
        entry = struct.pack(f">B{len(path)}I", len(path), *path)
        if len(data) + len(entry) > MAX_MESSAGE:
            break
        data += entry
    return bytes(data)


def decode(data):
    """Reads an announcement. A malformed one offers nothing."""
    paths, at = [], 1
    while data[:1] == VERSION and at < len(data):
        try:
            path = struct.unpack_from(f">{data[at]}I", data, at + 1)
        except struct.error:
            return []
        if not path or 0 in path or EVERYONE in path:
            return []
        paths.append(path)
        at += 1 + 4 * len(path)
    return paths


if __name__ == "__main__":
    plait.serve(
        "pathvector", PathVector,
        summary="neighbours exchange whole paths, and each takes the shortest",
        settings=[plait.setting("max_hops", 255, "the longest path to take", min=1, max=255)],
    )
