"""A Griffe extension that keeps private modules and names off the manual's API page."""

import griffe


class PublicApi(griffe.Extension):
    def on_package(self, *, pkg, **_):
        """Put every class at `ridebench.NAME`, and spell out the signatures."""
        defined = list(defined_in(pkg))
        meanings = {one.path: one.value for one in defined if one.is_attribute}
        for found in defined:
            if found.is_class and found.name not in pkg.members:
                pkg.set_member(found.name, griffe.Alias(found.name, found))
            elif found.is_attribute:
                found.annotation = spelled_out(found.annotation, meanings)
            elif found.is_function:
                found.returns = spelled_out(found.returns, meanings)
                for parameter in found.parameters:
                    parameter.annotation = spelled_out(parameter.annotation, meanings)
                    parameter.default = spelled_out(parameter.default, meanings)


def defined_in(parent):
    for member in parent.members.values():
        if not member.is_alias:
            yield member
            yield from defined_in(member)


def spelled_out(expression, meanings):
    """Replace our constants and type aliases, such as `TaskLike`, by what they stand for."""
    if not isinstance(expression, griffe.Expr):
        return expression
    text = ""
    for part in expression.iterate(flat=True):
        meaning = meanings.get(getattr(part, "canonical_path", None))
        text += str(part if meaning is None else spelled_out(meaning, meanings))
    # Text has no links, so it is used only where something changed.
    return expression if text == str(expression) else text
