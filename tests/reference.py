"""Algorithms 1 and 2 as the paper prints them, in fractions. It shares no code with the product."""

import itertools
import math
from fractions import Fraction


def fraction(number):
    return Fraction(str(number))


def attrition_costs(network):
    """T[i][k] by Floyd and Warshall, with the origin as one more k."""
    ids = [station.id for station in network.stations]
    cost = {i: {k: Fraction(0) if i == k else math.inf for k in ids} for i in ids}
    for link in network.links:
        a, b = link.source, link.target
        cost[a][b] = cost[b][a] = min(cost[a][b], fraction(link.cost))
    for via, i, k in itertools.product(ids, repeat=3):
        cost[i][k] = min(cost[i][k], cost[i][via] + cost[via][k])
    for i in ids:
        gateways = [station for station in network.stations if station.origin_cost is not None]
        cost[i]["origin"] = min(cost[i][station.id] + fraction(station.origin_cost) for station in gateways)
    return cost


class Algorithm1:
    """One instance serves one content."""

    def __init__(self, network, content):
        self.stations = [station.id for station in network.stations]
        self.size, self.weight = fraction(content.size), fraction(content.attrition_weight)
        self.T = attrition_costs(network)
        prices = {station.id: station.caching_cost for station in network.stations}
        prices |= content.caching_costs or {}
        self.f = {k: math.inf if price is None else fraction(price) for k, price in prices.items()}
        self.W, self.V, self.cost = {"origin"}, [], 0
        self.p = dict.fromkeys(self.stations, 0)

    def d(self, k, v):
        return math.inf if self.T[v][k] == math.inf else self.weight * self.T[v][k]

    def nearest(self, v):
        return min((k for k in [*self.stations, "origin"] if k in self.W), key=lambda k: self.d(k, v))

    def saving(self, k, v):
        return max(self.d(self.nearest(v), v) - self.d(k, v), 0)

    def request(self, v):
        cache_at, fill_from, caching = None, None, 0
        hit = v in self.W
        if not hit:
            self.V.append(v)
            for k in self.stations:
                self.p[k] += self.saving(k, v)
            w = max(self.stations, key=lambda k: self.p[k] - self.f[k])
            if self.p[w] - self.f[w] > 0:
                cache_at, fill_from, caching = w, self.nearest(w), self.size * self.f[w]
                self.W.add(w)
                self.p = {k: sum(self.saving(k, u) for u in self.V) for k in self.stations}
        source = v if v in self.W else self.nearest(v)
        attrition = self.size * self.d(source, v)
        self.cost += caching + attrition
        return {
            "fetch_from": source,
            "cache_at": cache_at,
            "fill_from": fill_from,
            "hit": hit,
            "caching_cost": float(caching),
            "attrition_cost": float(attrition),
        }


def rows(columns):
    """A batch's columns as a list of single answers."""
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def columns(requests):
    return [station for station, _ in requests], [content for _, content in requests]
