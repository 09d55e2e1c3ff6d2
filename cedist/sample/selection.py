"""What a user has chosen so far. Nothing is read until an estimate is asked for."""

from dataclasses import dataclass, field, replace

from cedist.ce.grouping import Groupings
from cedist.ce.prices import Prices
from cedist.errors import CedistError
from cedist.expressions.nodes import Call, Name, Node, Variable, call, check_size, rewrite
from cedist.expressions.parse import parse
from cedist.store.survey import SurveyStore


@dataclass(frozen=True)
class Selection:
    store: SurveyStore
    survey: str | None = None
    years: tuple[int, ...] = ()
    # By upper-case name. Earlier assignments are already written into later ones.
    assigned: dict[str, Variable] = field(default_factory=dict)
    conditions: tuple[Variable, ...] = ()
    prices: Prices | None = None
    groupings: Groupings | None = None
    # In an integrated table, each survey's name for income stands for the other's too.
    integrated: bool = False

    def expand(self, text: str) -> Variable:
        """Parse an expression, and write out the assigned variables in it."""
        node = parse(text)
        name = text.strip()
        if isinstance(node, Name):
            name = self.assigned[node.name].name if node.name in self.assigned else node.name
        return Variable(name, check_size(rewrite(node, self._expand_node)))

    def where(self, condition: str) -> "Selection":
        return replace(self, conditions=(*self.conditions, self.expand(condition)))

    def assign(self, name: str, expression: str) -> "Selection":
        if not name.isidentifier() or name.lower() in ("and", "or", "not", "in"):
            raise CedistError(f"{name!r} cannot name a variable: use letters, digits and _.")
        variable = Variable(name, self.expand(expression).node)
        return replace(self, assigned=self.assigned | {name.upper(): variable})

    def domain(self) -> Node | None:
        return call("and", *(one.node for one in self.conditions)) if self.conditions else None

    def _expand_node(self, node: Node) -> Node:
        if isinstance(node, Name) and node.name in self.assigned:
            return self.assigned[node.name].node
        if isinstance(node, Call) and node.function == "ntile" and (domain := self.domain()):
            # ntile ranks the units that were selected when it was written.
            return call("ntile", *node.arguments[:2], call("and", domain, *node.arguments[2:]))
        return node
