"""What a program may rely on in the module, for ops/interface.py."""
import inspect

import MTP
import tierd


def describe():
    for module, name in ((module, name) for module in (tierd, MTP) for name in module.__all__):
        parameters = inspect.signature(getattr(module, name)).parameters.values()
        call = f"python {module.__name__}.{name}"
        print(call, "needs", sum(p.default is p.empty for p in parameters), "arguments")
        for position, parameter in enumerate(parameters):
            place = "" if parameter.kind == parameter.KEYWORD_ONLY else f"[{position}]"
            print(f"{call}{place} {parameter.replace(annotation=parameter.empty)}")
    for key in tierd.stats():
        print(f"python tierd.stats() {key}")
