"""A syntax tree as text, with only the brackets that JAGS's order of operators needs."""

from crgraph.language import syntax

_ORDER = ["||", "&&", "unary !", "< <= > >= == !=", "+ -", "* /", "%% %/% %*%", ":", "unary -", "^"]
_LEVEL = {name: k for k, names in enumerate(_ORDER) for name in ([names] if "unary" in names else names.split())}
_COMPARISON, _RANGE, _SIGN, _POWER = (_LEVEL[name] for name in ("<", ":", "unary -", "^"))


def printed(program):
    return "".join(
        f"{name} {_block(part)}\n" for name, part in (("data", program.data), ("model", program.model)) if part
    )


def form(tree):
    """What two trees must share: all but places and brackets."""
    if isinstance(tree, syntax.Program):
        return form((tree.data, tree.model))
    if isinstance(tree, syntax.Node):
        return type(tree), *(form(x) for name, x in vars(tree).items() if name not in ("position", "bracketed"))
    return tuple(map(form, tree)) if isinstance(tree, tuple) else tree


def _block(parts):
    return "{\n" + "".join(f"{_statement(part)}\n" for part in parts) + "}"


def _statement(part):
    if isinstance(part, syntax.Loop):
        return f"for ({part.counter} in {expression(part.values)}) {_block(part.body)}"
    left = f"{part.link.name}({expression(part.target)})" if part.link else expression(part.target)
    if not part.stochastic:
        return f"{left} <- {expression(part.definition)}"
    law = part.definition
    limits = f" {law.limits}({expression(law.lower)}, {expression(law.upper)})" if law.lower or law.upper else ""
    return f"{left} ~ {expression(law.call)}{limits}"


def expression(node, least=0):
    """In brackets if it binds less tightly than `least`."""
    match node:
        case None:
            return ""
        case syntax.Number():
            return repr(node.value)
        case syntax.Name():
            return node.name + (f"[{', '.join(map(expression, node.indices))}]" if node.indices else "")
        case syntax.Call(name=name, arguments=arguments) if name not in _LEVEL:
            named = (f"{label} = {expression(value)}" for label, value in node.named)
            return f"{name}({', '.join([*map(expression, arguments), *named])})"
    level = _LEVEL[node.name]
    if len(node.arguments) == 1:
        text = f"{node.name[-1]} {expression(node.arguments[0], level)}"
    else:
        left = level + (level in (_COMPARISON, _RANGE, _POWER))
        right = _SIGN if level == _POWER else level + 1
        text = f"{expression(node.arguments[0], left)} {node.name} {expression(node.arguments[1], right)}"
    return f"({text})" if level < least else text
