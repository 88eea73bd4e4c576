"""Disks, fills, preheats and renewal, literally and in fractions. It shares no code with the engine."""

import math
from collections import Counter, defaultdict

from mme.model import Content
from tests.reference import attrition_costs, fraction


class SlowModel:
    """Knows the policies `potential`, `everywhere`, `lru` and `lru-nearest`, for weights above 0."""

    def __init__(self, network, contents):
        self.network, self.contents = network, {content.id: content for content in contents}
        self.stations = {station.id: station for station in network.stations}
        self.T = attrition_costs(network)
        self.disks = {k: [] for k in self.stations}  # The least recently used comes first.
        self.start_period()

    def start_period(self):
        self.misses, self.reused, self.uses = defaultdict(Counter), defaultdict(Counter), Counter()
        self.released = set()
        self.bill = Counter()

    def terms(self, content):
        return self.contents.get(content) or Content(id=content)

    def size(self, content):
        return fraction(self.terms(content).size)

    def price(self, content, k):
        price = (self.terms(content).caching_costs or {}).get(k, self.stations[k].caching_cost)
        return math.inf if price is None else fraction(price)

    def d(self, content, i, k):
        alone = self.network.policy == "lru" and k not in (i, "origin")
        if alone or self.T[i][k] == math.inf:
            return math.inf
        return fraction(self.terms(content).attrition_weight) * self.T[i][k]

    def capacity(self, k):
        return math.inf if self.stations[k].capacity is None else fraction(self.stations[k].capacity)

    def used(self, k):
        return sum(map(self.size, self.disks[k]))

    def source(self, content, i):
        holders = [k for k in self.stations if content in self.disks[k]]
        return i if i in holders else min([*holders, "origin"], key=lambda k: self.d(content, i, k))

    def distance(self, content, i):
        return self.d(content, i, self.source(content, i))

    def can_hold(self, content, k):
        fits = self.size(content) <= self.capacity(k)
        return fits and self.price(content, k) != math.inf and (k, content) not in self.released

    def choose(self, content, i):
        if self.network.policy.startswith("lru"):
            return i if self.can_hold(content, i) else None
        nearer = [k for k in self.stations if self.d(content, i, k) < self.distance(content, i)]
        able = [k for k in nearer if self.can_hold(content, k)]
        if self.network.policy == "everywhere":
            return i if i in able else None

        def lead(k):
            misses = self.misses[content].items()
            potential = sum(n * max(self.distance(content, u) - self.d(content, u, k), 0) for u, n in misses)
            return potential - self.price(content, k)

        best = max(able, key=lead, default=None)
        return best if best and lead(best) > 0 else None

    def use(self, k, content, count=1):
        if k != "origin":
            self.disks[k].remove(content)
            self.disks[k].append(content)
            self.uses[k, content] += count

    def drop(self, k, content):
        before = {i: self.distance(content, i) for i in self.stations}
        self.disks[k].remove(content)
        for i in self.stations:
            if self.distance(content, i) > before[i]:
                self.misses[content][i] = 0

    def buy(self, k, content):
        """Returns the source of the fill, the victims and the cost."""
        victims = []
        while self.used(k) + self.size(content) > self.capacity(k):
            victims.append(self.disks[k][0])
            self.drop(k, victims[-1])
        source = self.source(content, k)
        fill = self.size(content) * self.d(content, k, source) if self.network.bill_fills else 0
        cost = self.size(content) * self.price(content, k) + fill
        self.use(source, content)
        self.disks[k].append(content)
        self.uses[k, content] = 0
        self.bill.update(caching=cost, fills=fill)
        return source, victims, cost

    def request(self, i, content):
        hit, w, fill_from, victims, caching = content in self.disks[i], None, None, [], 0
        if not hit:
            self.misses[content][i] += 1
            if w := self.choose(content, i):
                fill_from, victims, caching = self.buy(w, content)
        source = self.source(content, i)
        if source not in (w, "origin"):
            self.use(source, content)
            self.reused[content][i] += 1
        attrition = self.size(content) * self.d(content, i, source)
        self.bill.update(requests=1, attrition=attrition)
        answer = {"fetch_from": source, "cache_at": w, "fill_from": fill_from, "hit": hit}
        answer |= {"caching_cost": float(caching), "attrition_cost": float(attrition)}
        return answer | ({"evict": victims} if self.network.has_capacities else {})

    def hits(self, i, content, count):
        self.bill.update(requests=count)
        if content in self.disks[i]:
            self.use(i, content, count)
            self.reused[content][i] += count

    def preheat(self, k, content):
        if content not in self.disks[k]:
            self.bill.update(planned=self.buy(k, content)[2])

    def release(self, k, content):
        if content in self.disks[k]:
            self.released.add((k, content))
            self.drop(k, content)

    def renew(self, kept):
        """Close the period and keep those copies, each of which must have been used and must pay."""
        for k, disk in self.disks.items():
            disk[:] = [content for content in disk if (k, content) in kept]
        for k, content in kept:
            assert self.uses[k, content]
            with_it = {i: self.distance(content, i) for i in self.stations}
            place = self.disks[k].index(content)
            del self.disks[k][place]
            saved = sum(n * (self.distance(content, i) - with_it[i]) for i, n in self.reused[content].items())
            self.disks[k].insert(place, content)
            assert saved > self.price(content, k)
        self.start_period()
        cost = sum(self.size(content) * self.price(content, k) for k, content in kept)
        self.bill.update(caching=cost, planned=cost)
