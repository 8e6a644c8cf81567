"""Models as other programs write them, and what is doubtful in them."""

import math
import warnings
from pathlib import Path

import pytest

from ltifdi.faulttree import FaultTree
from tests.faulttree.openpsa.models import (
    TIME,
    TOP,
    event,
    gate,
    group,
    model,
    operation,
    parameter,
    read,
    uses,
)
from tests.faulttree.oracles import close_to

FILES = Path(__file__).parent / "files"
RATE, SPAN = '<parameter name="rate"/>', '<parameter name="span"/>'
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    ("file", "expected"),
    [("xfta_root.xml", 0.28), ("openpra_ccf_members_defined.xml", 1.360639e-3)],
)
def test_dialect_is_read_and_written_as_the_standard(tmp_path, file, expected):
    tree = FaultTree.from_openpsa(FILES / file)
    assert tree.probability() == close_to(expected)
    assert read(tmp_path, tree.to_openpsa()).probability() == close_to(expected)


def test_xfta_has_top_level_definitions_and_spellings_of_its_own(tmp_path):
    law = operation("ite", "<false/>", 1, operation("exponential", RATE, "<mission-time/>"))
    text = (
        '<open-psa pure="true">'
        + gate("top", operation("and", uses("A.failure", "on"), "<true/>"))
        + '<define-house-event name="on"><true/></define-house-event>'
        + f"{event('A.failure', law)}{parameter('rate', 1e-3)}</open-psa>"
    )
    tree = read(tmp_path, text, mission_hours=10)
    assert tree.probability() == close_to(-math.expm1(-0.01))
    assert read(tmp_path, tree.to_openpsa(), mission_hours=10).probability() == tree.probability()


@pytest.mark.parametrize(
    ("file", "top", "warning", "expected"),
    [
        ("openpra_event_tree.xml", "Brakes.Loss", "event tree is not used.*'Resp'", 0.28),
        ("private_name_with_public_twin.xml", None, r"ambiguous.*write 'FT\.A\.E'", 1e-6),
        ("rate_per_year.xml", None, "'l', in years-1, with 'tt', in hours", -math.expm1(-0.24)),
    ],
)
def test_doubtful_model_is_read_with_a_warning(file, top, warning, expected):
    with pytest.warns(UserWarning, match=warning):
        assert FaultTree.from_openpsa(FILES / file, top=top).probability() == close_to(expected)


def test_component_sees_the_private_names_around_it(tmp_path):
    text = (FILES / "private_name_with_public_twin.xml").read_text()
    assert read(tmp_path, text[: text.index("<model-data>")] + "</opsa-mef>").probability() == 0.5


@pytest.mark.parametrize(
    ("law", "is_mixed"),
    [
        (operation("exp", operation("neg", operation("mul", RATE, TIME))), True),
        (operation("exponential", operation("mul", 0.5, RATE), TIME), True),
        (operation("exponential", '<parameter name="alias"/>', TIME), True),
        (operation("exponential", '<parameter name="bare" unit="years-1"/>', TIME), True),
        (operation("mul", RATE, '<parameter name="mission"/>'), True),
        (operation("Weibull", SPAN, 2, 0, TIME), True),
        (operation("exponential", operation("div", RATE, 8760), TIME), False),
        (operation("exponential", RATE, SPAN), False),
        (
            operation("mul", *(operation("exponential", *x) for x in ((RATE, SPAN), (1, TIME)))),
            False,
        ),
    ],
)
def test_units_are_followed_through_expressions(tmp_path, law, is_mixed):
    declared = parameter("rate", 1e-6, 'unit="years-1"'), parameter("span", 2, 'unit="years"')
    declared += (parameter("mission", 8760, 'unit="hours"'),)
    text = model(TOP, event("a", law), *declared, parameter("alias", RATE), parameter("bare", 1))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read(tmp_path, text)
    assert ["Units are not converted" in str(x.message) for x in caught] == [True] * is_mixed


def test_undeclared_events_give_cut_sets_and_then_need_values(tmp_path):
    formula = operation("or", '<basic-event name="Pmup"/>', operation("and", uses("a", "Pump")))
    with pytest.warns(UserWarning, match="without a probability: Pmup, a. Did you mean 'Pump'"):
        tree = read(tmp_path, model(gate("top", formula), event("Pump", 0.5)))
    assert len(tree.cut_sets()) == 2
    with pytest.raises(ValueError, match="has no probability"):
        tree.probability()
    assert tree.probability({"Pmup": 0.1, "a": 0.4}) == close_to(0.28)


def test_member_that_is_also_defined_must_agree_with_its_group(tmp_path):
    lines = gate("top", uses("T.a")), group("beta-factor", [0.2]), '<define-basic-event name="a"/>'
    assert set(read(tmp_path, model(*lines)).events) == {"[a]", "[a b c]"}
    with pytest.raises(ValueError, match=r"line 5: 'b' has the probability 0\.3 here, but 0\.1"):
        read(tmp_path, model(*lines, event("b", 0.3)))
