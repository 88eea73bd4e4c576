"""Everything that `mme-loadgen paper` writes: the figures, the CSV files and one page that needs no other."""

from base64 import b64encode
from collections.abc import Sequence
from html import escape
from importlib.metadata import version
from importlib.resources import files
from string import Template
from typing import Final, NamedTuple

from mme_loadgen.paper import figures
from mme_loadgen.paper.claims import CLAIMS, RULES, Verdict
from mme_loadgen.paper.experiments import DEFAULT, PANELS, USERS
from mme_loadgen.paper.results import Results
from mme_loadgen.paper.rules import Saves
from mme_loadgen.paper.sheets import sheets
from mme_loadgen.paper.tables import adversary_table, claim_tables, policy_table
from mme_loadgen.paper.trials import ALONE, OFFLINE, ONLINE, Estimates

REPORT: Final = "report.html"

_EXACT, _NOISY, _MISRANKED = Estimates
_BY_THREE: Final = "Total cost against the number of stations, the Zipf exponent and the caching cost"
_OVER_ALONE: Final = "Savings over the non-collaborative plan"
_OVER_OFFLINE: Final = "Savings over the offline collaborative plan"


class _Plate(NamedTuple):
    caption: str
    image: figures.Image


def render(results: Results, verdicts: Sequence[Verdict]) -> dict[str, bytes]:
    """The bytes of each file, by its name. They depend on nothing but the results."""
    plates = _plates(results)
    claims, policies, adversary = claim_tables(verdicts), policy_table(results), adversary_table(results)
    first, last = results.seeds[0], results.seeds[-1]
    page = Template(files(__package__).joinpath(REPORT).read_text("utf-8")).substitute(
        {name.replace("-", "_"): _figure(plate) for name, plate in plates.items()},
        version=escape(version("mme-cache")),
        runs=results.counted,
        seeds=f"seeds {first} to {last}" if first < last else f"seed {first}",
        options=f"--runs {len(results.seeds)} --seed {first}",
        reproduced=sum(verdict.reproduced for verdict in verdicts),
        claimed=len(verdicts),
        online=f"{results.ratios(DEFAULT, ONLINE).mean():.2f}",
        saves=f"{results.savings(DEFAULT, ONLINE, ALONE, _EXACT).mean():.0f}",
        rules="\n".join(f"<li>{escape(rule)}</li>" for rule in RULES),
        claims="\n".join(table.html() for table in claims),
        policy_table=policies.html(),
        adversary_table=adversary.html(),
    )
    tables = "\n".join(table.markdown() for table in (*claims, policies, adversary))
    texts = {**sheets(results, verdicts), "tables.md": tables, REPORT: page}
    return {
        **{f"{name}.png": plate.image.png for name, plate in plates.items()},
        **{f"{name}.svg": plate.image.svg for name, plate in plates.items()},
        **{name: text.encode() for name, text in texts.items()},
    }


def _plates(results: Results) -> dict[str, _Plate]:
    claimed = {
        rule.estimates: (rule.least, rule.most)
        for claims in CLAIMS.values()
        for *_, rule in claims
        if isinstance(rule, Saves) and rule.scheme == ONLINE
    }

    def savings(over: str, estimates: Estimates) -> figures.Image:
        return figures.savings(results, over, estimates, claimed[estimates] if over == ALONE else None)

    return {
        "cost-by-policy": _Plate("Cost by policy on the default scenario.", figures.cost_by_policy(results)),
        "sweeps-exact": _Plate(f"Fig. 3. {_BY_THREE}.", figures.sweeps(results, PANELS, _EXACT)),
        "users": _Plate(
            "Fig. 4. Total cost against the number of users.", figures.sweeps(results, [USERS], _EXACT)
        ),
        "savings-exact": _Plate(f"Fig. 5. {_OVER_ALONE}.", savings(ALONE, _EXACT)),
        "sweeps-error": _Plate(
            f"Fig. 6. {_BY_THREE}, with {_NOISY}.", figures.sweeps(results, PANELS, _NOISY)
        ),
        "savings-error": _Plate(f"Fig. 7. {_OVER_ALONE}, with {_NOISY}.", savings(ALONE, _NOISY)),
        "online-error": _Plate(f"Fig. 8. {_OVER_OFFLINE}, with {_NOISY}.", savings(OFFLINE, _NOISY)),
        "sweeps-ranks": _Plate(
            f"Fig. 9. {_BY_THREE}, with {_MISRANKED}.", figures.sweeps(results, PANELS, _MISRANKED)
        ),
        "savings-ranks": _Plate(f"Fig. 10. {_OVER_ALONE}, with {_MISRANKED}.", savings(ALONE, _MISRANKED)),
        "online-ranks": _Plate(f"Fig. 11. {_OVER_OFFLINE}, with {_MISRANKED}.", savings(OFFLINE, _MISRANKED)),
        "adversary": _Plate(
            "Ratio to the optimum against the height of the tree.", figures.adversary(results)
        ),
    }


def _figure(plate: _Plate) -> str:
    source, caption = b64encode(plate.image.svg).decode(), escape(plate.caption)
    return (
        f'<figure><img alt="{caption}" src="data:image/svg+xml;base64,{source}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )
