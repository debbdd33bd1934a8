import re
from pathlib import Path

import pytest

from tests.support.pools import paper_best_markup, paper_profit

HOW_TO = Path(__file__).parents[2] / "docs" / "how-to"


def test_the_example_of_repeated_play_prints_what_it_says(capsys):
    blocks = re.findall(r"```python\n(.*?)```", (HOW_TO / "studies.md").read_text(), re.DOTALL)
    [code] = (block for block in blocks if "find_cycle" in block)
    [said] = re.findall(r"^print\(.*  # (.+)$", code, re.MULTILINE)
    exec(code, {})
    assert capsys.readouterr().out == f"{said}\n"


@pytest.mark.parametrize(
    ("page", "claim"),
    [
        ("studies.md", "# {honest:.3f}, {best:.3f}, markup ×{markup:.3f}"),
        ("strategies.md", "earns {best:.3f} $/h against an honest {honest:.3f}"),
        ("learning.md", "the {best:.3f} $/h that"),
    ],
)
def test_the_pools_profits_are_those_of_its_first_order_conditions(page, claim):
    markup = paper_best_markup()
    claim = claim.format(honest=paper_profit(1), best=paper_profit(markup), markup=markup)
    assert claim in " ".join((HOW_TO / page).read_text().split())
