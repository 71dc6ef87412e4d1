"""Rivers to work out by hand, in Mm3 and months of 30 days."""

import hydrostoch as hs


def plant(head, **keys):
    return hs.Plant(efficiency=1, head=f"{head} m", **keys)


def node(name, size=0, to=None, inflow=None, plant=None, operation=None, **keys):
    reservoir = hs.Reservoir(full_storage=f"{size} Mm3", plant=plant, operation=operation)
    return hs.Node(name=name, reservoir=reservoir, flows_to=to, inflow=inflow, **keys)


def river(*nodes, demands=(), **operation):
    return hs.System(nodes=nodes, demands=demands, operation={"month_length": "30 day"} | operation)


def taken(name, flow, place=(), priority=1, **keys):
    flow = f"{flow} Mm3" if isinstance(flow, int | float) else flow
    return hs.Demand(name=name, flow=flow, taken_from=place, priority=priority, **keys)


def kept(name, flow, place, priority=1):
    return hs.Demand(name=name, flow=f"{flow} Mm3", kept_at=place, priority=priority)


DROUGHT = hs.Stages(name="drought", storage_of=["A", "B"], below=["60%", "40%"])


def staged_pair(stages=DROUGHT):
    city = taken("city", hs.Staged(by=stages, values=["20 Mm3", "10 Mm3", "5 Mm3"]), ["A", "B"])
    return river(node("A", 70, inflow="flow"), node("B", 30, inflow="flow"), demands=[city])
