import math
import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from ltifdi.faulttree import FaultTree
from tests.faulttree.openpsa.models import (
    EVERYTHING,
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

ABC = event("a", 0.1), event("b", 0.2), event("c", 0.3)
RATE = '<parameter name="rate"/>'
TRUE, FALSE = '<bool value="true"/>', '<bool value="0"/>'


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (operation("nand", uses("a", "b", "c")), 0.994),
        (operation("nor", uses("a", "b", "c")), 0.504),
        (operation("xor", uses("a", "b", "c")), 0.404),
        (operation("iff", uses("a", "b")), 0.74),
        (operation("iff", uses("a", "b", "c")), 0.404),
        (operation("imply", uses("a", "b")), 0.92),
        (f'<cardinality min="1" max="2">{uses("a", "b", "c")}</cardinality>', 0.49),
        (f'<atleast min="2">{uses("a", "a", "b")}</atleast>', 0.1),
        (operation("and", uses("a"), '<constant value="true"/>'), 0.1),
        (operation("or", uses("a", "off")), 0.1),
        ('<constant value="false"/>', 0),
    ],
)
def test_gates(tmp_path, formula, expected):
    text = model(gate("top", formula), *ABC, '<define-house-event name="off"/>')
    assert read(tmp_path, text).probability() == close_to(expected)


def case(condition, value):
    return operation("case", condition, value)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (operation("exponential", 1e-20, TIME), 8760e-20),
        (operation("sub", 1, operation("exp", operation("neg", 1e-20))), 1e-20),
        (operation("GLM", 0.01, 0.002, 0.003, 100), 0.4 - (0.4 - 0.01) * math.exp(-0.5)),
        (operation("exponential", 0, 1e-20, 0, 5), 5e-20),
        (operation("Weibull", 1000, 2, 10, 110), -math.expm1(-0.01)),
        (operation("Weibull", 1000, 2, 10, 5), 0),
        (operation("periodic-test", 1e-3, 100, 30, 250), -math.expm1(-0.02)),
        (operation("periodic-test", 1e-3, 100, 30, 230), -math.expm1(-0.1)),
        (operation("periodic-test", 1e-3, 100, 300, 250), -math.expm1(-0.25)),
        (operation("div", 1, 2, operation("sub", 10, 3, 2)), 0.1),
        (operation("pow", operation("mod", 7, 5), -3), 0.125),
        (operation("mean", operation("min", 0.1, 0.2), operation("max", 0.1, 0.3)), 0.2),
        (operation("sin", operation("div", "<pi/>", 6)), 0.5),
        (operation("ite", operation("leq", 2, 2), 0.25, operation("log", -1)), 0.25),
        (
            operation(
                "switch", case(FALSE, 0.1), case(operation("df", 1, 2), 0.2), case(TRUE, 0.3), 0.4
            ),
            0.2,
        ),
        (operation("ite", operation("and", TRUE, operation("not", TRUE)), 0.1, 0.2), 0.2),
        (operation("normal-deviate", 0.1, 0.01), 0.1),
        (operation("lognormal-deviate", 0.1, 3, 0.95), 0.1),
        (operation("lognormal-deviate", -3, 1), math.exp(-2.5)),
        (operation("gamma-deviate", 2, 0.1), 0.2),
        (operation("beta-deviate", 1, 3), 0.25),
    ],
)
def test_expressions(tmp_path, expression, expected):
    assert read(tmp_path, model(TOP, event("a", expression))).probability() == close_to(expected)


@pytest.mark.parametrize("repair_rate", [0, 1e-4, 1e-3, 0.05])
def test_periodic_test_with_repair_follows_its_markov_chain(tmp_path, repair_rate):
    rates = np.array([[-1e-3, 1e-3, 0], [0, 0, 0], [repair_rate, 0, -repair_rate]])
    state = np.array([1, 0, 0]) @ expm(30 * rates)  # working, failed, under repair
    for hours in (100, 100, 100, 45):
        state = np.array([state[0], 0, state[1] + state[2]]) @ expm(hours * rates)
    law = operation("periodic-test", 1e-3, repair_rate, 100, 30, 375)
    assert read(tmp_path, model(TOP, event("a", law))).probability() == close_to(sum(state[1:]))


def test_histogram_follows_the_specification_and_warns(tmp_path):
    law = operation("histogram", 100, operation("bin", 130, 0.1), operation("bin", 200, 0.2))
    with pytest.warns(UserWarning, match="line 3.*SCRAM"):
        assert read(tmp_path, model(TOP, event("a", law))).probability() == close_to(0.17)


def test_rate_in_other_units_than_the_mission_warns(tmp_path):
    law = event("a", operation("exponential", RATE, TIME))
    with pytest.warns(UserWarning, match="'rate', in fit"):
        read(tmp_path, model(TOP, law, parameter("rate", 1, 'unit="fit"')))


def test_parameters_and_mission_time_take_arrays(tmp_path):
    text = model(TOP, event("a", operation("exponential", RATE, TIME)), parameter("rate", 1e-6))
    tree, rates, hours = (
        read(tmp_path, text, mission_hours=10),
        np.array([[1e-9], [1e-3]]),
        [1, 2, 3],
    )
    assert tree.probability() == close_to(-math.expm1(-1e-5))
    result = tree.probability(parameters={"rate": rates}, mission_hours=hours)
    np.testing.assert_allclose(result, -np.expm1(-rates * hours), rtol=1e-15)
    assert tree.with_values(parameters={"rate": 2e-6}).parameters == {"rate": 2e-6}
    with pytest.raises(ValueError, match=r"line 3.*'a' is undefined"):
        tree.probability(parameters={"rate": [1e-3, -1]})
    with pytest.raises(ValueError, match="'rate' is a parameter"):
        tree.probability({"rate": 1e-3})


@pytest.mark.parametrize(
    ("name", "factors", "shares"),
    [
        ("beta-factor", [0.2], {"[a]": 0.8, "[a b c]": 0.2}),
        ("MGL", [0.2, 0.3], {"[a]": 0.8, "[a b]": 0.07, "[a b c]": 0.06}),
        ("MGL", [0.2], {"[a]": 0.8, "[a c]": 0.1}),
        ("alpha-factor", [0.7, 0.2, 0.1], {"[a]": 0.5, "[a b]": 1 / 7, "[a b c]": 3 / 14}),
        ("phi-factor", [0.7, 0.2, 0.1], {"[a]": 0.7, "[a b]": 0.2, "[a b c]": 0.1}),
    ],
)
def test_common_cause_events(tmp_path, name, factors, shares):
    events = read(tmp_path, model(TOP, group(name, factors))).events
    assert {key: events[key] / 0.1 for key in shares} == pytest.approx(shares, rel=1e-14)


def test_private_names_hide_public_ones_and_paths_reach_both(tmp_path):
    tree = read(tmp_path, EVERYTHING, top="T.C.inner")
    assert tree.probability() == close_to(0.01 * math.exp(-(0.0866**2)))
    assert set(tree.events) == {"x", "T.C.x"}


@pytest.mark.parametrize("nested", [False, True])
def test_model_5000_gates_deep(tmp_path, nested):
    if nested:
        gates = [gate("top", "<not>" * 5000 + uses("a") + "</not>" * 5000)]
    else:
        gates = [
            gate(f"g{k}", operation("not", uses(f"g{k + 1}" if k < 4999 else "a")))
            for k in range(5000)
        ]
    tree = read(
        tmp_path,
        model(*gates, event("a", "<neg>" * 2000 + '<float value="0.1"/>' + "</neg>" * 2000)),
    )
    assert read(tmp_path, tree.to_openpsa()).probability() == tree.probability() == 0.1


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([gate("g", uses("h")), gate("h", uses("g"))], "line 2: .*cycle: g -> h -> g"),
        ([TOP, event("a"), parameter("rate", RATE)], "line 4: .*cycle: rate -> rate"),
        (
            [event("b"), gate("top", '<gate name="a"/>')],
            "line 3: The event 'a', used by 'top', is not defined",
        ),
        ([TOP, event("a", RATE)], "line 3: The parameter 'rate'"),
        ([TOP, event("a", 1.5)], "line 3: .*'a' must lie between 0 and 1, not 1.5"),
        ([TOP, event("a"), event("b", operation("add", 1, 1))], "line 4: .*'b' must lie"),
        ([TOP, event("a", operation("exponential", -1, -1))], "line 3: .*'a' is undefined"),
        ([TOP, event("a", operation("lt", operation("log", -1), 0))], "line 3: .*'a' is undefined"),
        ([TOP, event("a", '<float value="0,1"/>')], "line 3: In 'a', the value '0,1'"),
        ([TOP, event("a", '<float value="NaN"/>')], "line 3: In 'a', the value 'NaN'"),
        ([TOP, '<define-basic-event name="a"/>'], "line 3: The event 'a' has no probability"),
        ([TOP, event("a"), event("a")], "line 4: .*'a' is defined twice.*line 3"),
        ([TOP, gate("a", uses("b")), group("MGL", [0.1])], "line 4: .*'a' is defined twice"),
        ([gate("top", '<gate name="a"/>'), event("a")], "line 2: 'a' is used as a gate"),
        ([gate("top", uses("a", "a")), event("a")], "line 2: .*'top' needs one formula"),
        ([gate("top", f"<atleast>{uses('a')}</atleast>"), event("a")], "line 2: .*'top'.*minimum"),
        ([gate("top", operation("pand", uses("a")))], "line 2: <pand> is not supported in .*'top'"),
        ([TOP, event("a", '<extern-function name="f"/>')], "line 3: <extern-function>.*'f'"),
        ([TOP, event("a", operation("periodic-test", *[1] * 11))], "line 3: .*with 11 arguments"),
        ([TOP, event("a", '<system-mission-time unit="years"/>')], "line 3: .*not converted"),
        ([TOP, event("a"), '<define-substitution name="s"/>'], "line 4: <define-substitution>"),
        ([gate("top", '<event name="a" negated="true"/>')], "line 2: The attribute 'negated'"),
        ([TOP, event("a", "0.1")], "line 3: Unexpected text '0.1'"),
        ([TOP, group("gamma", [0.1])], "line 3: The model 'gamma'"),
        ([TOP, group("MGL", [0.1] * 3)], "line 3: 'G' takes one factor at each level"),
        ([TOP, group("MGL", [1.1])], "line 3: .*factor 2 of 'G' must lie"),
        ([TOP, group("phi-factor", [0.5, 0.1])], "line 3: .*sum to 1"),
        ([TOP, group("MGL", [0.1] * 25, "abcdefghijklmnopqrstuvwxyz")], "line 3: .*20,000 events"),
        ([TOP, "<define-gate>"], "line 4: Broken XML inside <define-gate>: mismatched tag"),
        ([TOP, gate("other", uses("a")), event("a")], "2 top gates: top, other"),
        ([event("a")], "no gate"),
    ],
)
def test_bad_model_is_refused_with_name_and_line(tmp_path, lines, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, model(*lines)).probability()


@pytest.mark.parametrize("tag", ["define-alignment", "define-extern-library"])
def test_other_layers_are_refused_by_name(tmp_path, tag):
    text = model(TOP, event("a")).replace("</opsa-mef>", f'<{tag} name="n"/></opsa-mef>')
    with pytest.raises(ValueError, match=f"<{tag}> .named 'n'. is not supported"):
        read(tmp_path, text)


def test_unknown_top_and_no_file(tmp_path):
    with pytest.raises(ValueError, match="Did you mean 'vote'"):
        read(tmp_path, EVERYTHING, top="votes")
    with pytest.raises(ValueError, match="at least one"):
        FaultTree.from_openpsa()


# Tags, attribute values and white space, so that most mutations leave the XML well formed.
PIECES = re.findall(r'<[^<>]*/>|"[^"]*"|<|[^<"]+', EVERYTHING)
VALUES = ['""', '"-1"', '"1e999"', '"0"', '"top"', '"T.C"', '"a.b"', '"private"', '"9999999999"']


@st.composite
def mutants(draw):
    pick, pieces = draw(st.randoms(use_true_random=True)), list(PIECES)
    for _ in range(pick.randint(1, 3)):
        place = pick.randrange(len(pieces))
        alike = [x for x in [*PIECES, *VALUES] if x[:1] == pieces[place][:1] and len(x) > 1]
        pieces[place] = pick.choice([*alike, "", pieces[place] * 2])
    text, tags = "".join(pieces), re.findall(r"</([\w-]+)>", EVERYTHING)
    if pick.random() < 0.3:
        text = re.sub(rf"(</?){pick.choice(tags)}\b", rf"\g<1>{pick.choice(tags)}", text, count=2)
    return text


@pytest.mark.filterwarnings("ignore:.*Not defined")
@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(mutants())
def test_damaged_model_gives_an_answer_or_a_clear_error(tmp_path, text):
    try:
        tree = read(tmp_path, text)
        probability = tree.probability()
    except ValueError as error:
        message = str(error)
    else:
        assert read(tmp_path, tree.to_openpsa()).probability() == close_to(probability)
        return
    assert re.match(r".*model\.xml, line \d+: |The model (has|defines)", message)


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, len(EVERYTHING)), st.integers(0, 40), st.binary(max_size=4))
def test_damaged_bytes_give_an_answer_or_a_clear_error(tmp_path, start, length, noise):
    content, file = EVERYTHING.encode(), tmp_path / "model.xml"
    file.write_bytes(content[:start] + noise + content[start + length :])
    try:
        outcome = f"in range: {0 <= FaultTree.from_openpsa(file).probability() <= 1}"
    except ValueError as error:
        outcome = str(error)
    assert re.match(r"in range: True|.*model\.xml, line \d+: |The model (has|defines)", outcome)
