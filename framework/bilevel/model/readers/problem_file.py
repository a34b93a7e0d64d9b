"""The YAML problem file; docs/problem-file.md is its reference."""

import math
import re
from collections.abc import Collection

import casadi as ca

from bilevel.errors import suggestion
from bilevel.model.problem import BestKnown, Level, Problem
from bilevel.model.readers.expressions import Parser, canonical, is_name, tokenize
from bilevel.model.readers.text import LineError, comma_advice, on_line, shortened
from bilevel.model.readers.yaml_tree import Node, read_tree

FORMAT = 1

_TOP = ("format", "name", "source", "tags", "parameters", "leader", "follower", "followers", "best_known")
_LEVEL = ("name", "variables", "minimize", "maximize", "subject_to")
_SPELLINGS = {"minimise": "minimize", "maximise": "maximize", "subjectto": "subject_to", "bestknown": "best_known"}
_MEANT = {"constraints": "subject_to", "s.t.": "subject_to", "st": "subject_to", "objective": "minimize"}
_MEANT |= {"min": "minimize", "max": "maximize", "lb": "lower", "ub": "upper", "vars": "variables"}
_SPELLINGS |= {"int": "integer", "bin": "binary", "bool": "binary", "boolean": "binary", "domain": "type"}
_SPELLINGS |= {"real": "continuous"}
_TYPES = ("continuous", "integer", "binary")
_TRUTHS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
_IN_A_BOUND = "a bound or a start takes numbers and parameters; a limit that depends on a variable goes in subject_to"
_QUOTES = "\u2018\u2019\u201c\u201d\u201e"


def read_problem_file(text: str, default_name: str) -> Problem:
    try:
        return _problem(read_tree(text), default_name)
    except LineError as error:
        # Among spaces a tab's width is a guess, so it is the likely cause of a mistake at or just after it.
        lines = text.split("\n")
        for line in range(error.line, max(error.line - 2, 0), -1) if re.search(r"(?m)^ +[^\s#]", text) else ():
            if re.match(r" *\t\s*\S", lines[min(line, len(lines)) - 1]):
                raise LineError(line, f"a tab among lines indented with spaces; use spaces ({error})") from None
        raise


def _problem(root: Node, default_name: str) -> Problem:
    top = _fields(root, _TOP, "a problem file")
    if "format" in top and _number(top["format"]) != FORMAT:
        raise LineError(top["format"].line, f"this release reads format {FORMAT} only; upgrade bilevel")
    problem = Problem(
        _text(top["name"], "the name") if "name" in top else default_name,
        source=_text(top["source"], "the source") if "source" in top else "",
        tags=[_text(tag, "a tag") for tag in _items(top.get("tags"))],
    )
    parameters = {}
    for key, value in _entries(top.get("parameters"), "parameters"):
        with on_line(key.line):
            parameters[canonical(key.text)] = problem.parameter(_name(key), _number(value))

    if "leader" not in top:
        raise LineError(root.line, "the file has no 'leader'")
    if ("follower" in top) == ("followers" in top):
        raise LineError(root.line, "the file needs one of 'follower' and 'followers'")
    leader = (problem.leader, _fields(top["leader"], _LEVEL[1:], "the leader"), top["leader"].line)
    followers = []
    for node in _items(top.get("follower") or top["followers"]):
        block = _fields(node, _LEVEL, "a follower")
        follower = problem.add_follower(_text(block["name"], "the name") if "name" in block else None)
        if not _items(block.get("variables")):
            raise LineError(node.line, f"the {follower.name} has no 'variables'")
        followers.append((follower, block, node.line))

    symbols = dict(parameters)
    for level, block, _ in (leader, *followers):
        _declare_variables(level, block.get("variables"), parameters, symbols)
    for level, block, line in (*followers, leader):  # the leader may use the followers' duals
        _state_level(problem, level, block, line, symbols)
    if "best_known" in top:
        problem.best_known = _best_known(top["best_known"], symbols.keys() - parameters.keys())
    return problem


def _declare_variables(
    level: Level, node: Node | None, parameters: dict[str, ca.SX], symbols: dict[str, ca.SX]
) -> None:
    entries: list[tuple[Node, Node | None]] = []
    for item in _items(node):
        entries += [(item, None)] if item.kind == "text" else item.pairs() if item.kind == "mapping" else []
        if item.kind == "list":
            raise LineError(item.line, "write a variable as 'x: {lower: 0}'")
    for key, spec in entries:
        name = _name(key)
        if spec is not None and _keyword(spec) in _TYPES:
            fields = {"type": spec}
        else:
            fields = _fields(spec, ("lower", "upper", "start", "integer", "binary", "type"), f"variable '{name}'")
        kind = _type(fields, name)
        roles = [role for role in ("lower", "upper", "start") if role in fields]
        given = {role: _constant(fields[role], parameters, _IN_A_BOUND) for role in roles}
        if kind == "binary":
            given["lower"] = ca.fmax(given.get("lower", ca.SX(0)), 0)
            given["upper"] = ca.fmin(given.get("upper", ca.SX(1)), 1)
        numbers = {role: float(value) for role, value in given.items() if value.is_constant()}
        lower, upper = numbers.get("lower", -math.inf), numbers.get("upper", math.inf)
        if lower > upper or lower == math.inf or upper == -math.inf:
            raise LineError(key.line, f"the bounds of '{name}' cross: lower is {lower:g} and upper is {upper:g}")
        if math.isinf(numbers.get("start", 0.0)):
            raise LineError(key.line, f"the start of '{name}' is infinite")
        if canonical(name) in symbols:
            raise LineError(key.line, f"'{name}' is declared twice")
        with on_line(key.line):
            symbols[canonical(name)] = level.variable(name, **given, integer=kind != "continuous")


def _type(fields: dict[str, Node], name: str) -> str:
    """One of `_TYPES`, from `integer: true`, `binary: true` or `type: integer`."""
    said = {}
    for key in ("integer", "binary"):
        if key in fields:
            if _keyword(fields[key]) not in _TRUTHS:
                raise LineError(fields[key].line, f"'{key}' of '{name}' must be true or false")
            said[key] = _TRUTHS[_keyword(fields[key])]
    if "type" in fields:
        if said or _keyword(fields["type"]) not in _TYPES:
            raise LineError(fields["type"].line, f"give '{name}' one type: continuous, integer or binary")
        return _keyword(fields["type"])
    if said == {"integer": False, "binary": True}:
        raise LineError(fields["binary"].line, f"'{name}' cannot be binary and not integer")
    return "binary" if said.get("binary") else "integer" if said.get("integer") else "continuous"


def _state_level(problem: Problem, level: Level, block: dict[str, Node], line: int, symbols: dict[str, ca.SX]) -> None:
    def parser(node: Node, what: str) -> Parser:
        tokens = tokenize(_text(node, what).strip(_QUOTES), node.line)
        return Parser(tokens, symbols, problem.dual if level is problem.leader else None)

    if ("minimize" in block) == ("maximize" in block):
        raise LineError(line, f"the {level.name} needs one of 'minimize' and 'maximize'")
    sense = "minimize" if "minimize" in block else "maximize"
    getattr(level, sense)(parser(block[sense], "an objective").whole())

    for name, node in _constraints(block.get("subject_to")):
        reader = parser(node, "a constraint")
        chain = reader.relations()
        reader.expect("")
        if len(chain) > 1 and node.swallows_item:
            raise LineError(
                node.line,
                "the next line is indented further, so it goes on with this constraint; "
                "align the dashes, or, if it is a minus, move it to the end of the line above",
            )
        for i, (left, relation, right) in enumerate(chain):
            with on_line(node.line):
                link = f"{name}[{i}]" if name and len(chain) > 1 else name
                level.constrain(left, relation, right, name=link, label=shortened(node.text))


def _constraints(node: Node | None) -> list[tuple[str | None, Node]]:
    # Without its list dashes, YAML would fold two constraints into one chain, or take a dash for a minus.
    if node is not None and node.kind == "text" and (not node.is_one_line or node.text.startswith("-")):
        raise LineError(node.line, "begin each constraint with a dash and a space: '- x <= 1'")
    found: list[tuple[str | None, Node]] = []
    for item in _items(node):
        if item.kind == "list":
            raise LineError(item.line, "'- - x' is a list in a list; for a leading minus write '- -x'")
        if item.kind == "mapping":
            found += [(canonical(_name(key)), value) for key, value in _entries(item, "subject_to")]
        else:
            found.append((None, item))
    return found


def _best_known(node: Node, variables: Collection[str]) -> BestKnown:
    fields = _fields(node, ("leader", "follower", "point", "published"), "best_known")
    point = {}
    for key, value in _entries(fields.get("point"), "the point"):
        if canonical(key.text) not in variables:
            raise LineError(key.line, f"unknown variable '{key.text}'{suggestion(key.text, variables)}")
        point[key.text] = _number(value)
    return BestKnown(
        leader=_number(fields["leader"]) if "leader" in fields else None,
        follower=tuple(map(_number, _items(fields.get("follower")))) or None,
        point=point or None,
        published=_number(fields["published"]) if "published" in fields else None,
    )


def _entries(node: Node | None, what: str) -> list[tuple[Node, Node]]:
    """The pairs of a mapping, each key once."""
    if node is None or node.is_null:
        return []
    if node.kind != "mapping":
        found = f"'{shortened(node.text)}'" if node.text else "a list"
        raise LineError(node.line, f"{what} takes 'key: value' pairs, not {found}")
    entries: dict[str, tuple[Node, Node]] = {}
    previous = ""
    for key, value in node.pairs():
        if value.is_null and re.fullmatch(r"[0-9][0-9.eE+-]*", key.text) and previous[-1:].isdigit():
            raise LineError(key.line, comma_advice(previous, key.text))  # YAML splits {lower: 1,5} in two
        if value.is_null and ":" in key.text:  # and takes {lower:0} for one word
            key, value = (Node("text", key.line, part.strip()) for part in key.text.split(":", 1))
        if key.text in entries:
            raise LineError(key.line, f"'{key.text}' is repeated; it stands on line {entries[key.text][0].line} too")
        entries[key.text], previous = (key, value), value.text
    return list(entries.values())


def _fields(node: Node | None, known: Collection[str], what: str) -> dict[str, Node]:
    """A mapping with fixed keys, in any case and spelling. An empty value is left out."""
    fields: dict[str, Node] = {}
    for key, value in _entries(node, what):
        word = _keyword(key)
        if word not in known:
            meant = _MEANT[word] if _MEANT.get(word) in known else word
            raise LineError(key.line, f"unknown key '{shortened(key.text)}' in {what}{suggestion(meant, known)}")
        if word in fields:
            raise LineError(key.line, f"'{word}' is repeated in {what}")
        fields[word] = value
    return {word: value for word, value in fields.items() if not value.is_null}


def _keyword(node: Node) -> str:
    word = re.sub(r"[\s-]+", "_", node.text.strip().lower())
    return _SPELLINGS.get(word, word)


def _items(node: Node | None) -> list[Node]:
    """A list's items; a single item needs no list."""
    items = [] if node is None else node.children if node.kind == "list" else [node]
    return [item for item in items if not item.is_null and (item.kind != "mapping" or item.children)]


def _text(node: Node, what: str) -> str:
    if node.kind != "text":
        raise LineError(node.line, f"{what} must be plain text, not a {node.kind}")
    return node.text.strip()


def _name(node: Node) -> str:
    if not is_name(node.text):
        raise LineError(node.line, f"'{shortened(node.text)}' is no name: use a letter, then letters, digits or _")
    return node.text


def _constant(node: Node, parameters: dict[str, ca.SX], scope: str) -> ca.SX:
    """An infinity, or an expression in the parameters."""
    if node.kind == "list":
        raise LineError(node.line, "a number is needed here, not a list; build a model with vectors in Python")
    text = _text(node, "a number").strip(_QUOTES)
    infinity = re.fullmatch(r"([-+\u2212\u2013]?)\s*(\.?inf(inity)?|\u221e)", text, re.IGNORECASE)
    if infinity and text not in parameters:
        return ca.SX(math.inf if infinity.group(1) in "+" else -math.inf)
    parser = Parser(tokenize(text, node.line), parameters)
    parser.scope = scope
    return parser.whole()


def _number(node: Node) -> float:
    return float(_constant(node, {}, "only numbers can stand here"))
