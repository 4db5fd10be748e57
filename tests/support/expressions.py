"""Random expression trees."""

from hypothesis import strategies as st

from epicross.model.expressions import COMPARISONS, UNARY_FUNCTIONS, Apply, Name, Number

NAMES = ("S", "I", "beta", "t")
LEAVES = st.sampled_from([*map(Name, NAMES), *map(Number, (0.0, 1.0, 2.0, 0.5, -3.0, 1e-3))])
POINTS = st.fixed_dictionaries({name: st.sampled_from([0.0, 0.3, 1.0, 2.7]) for name in NAMES})


def trees(unary, binary, *others):
    def grown(children):
        shapes = [(op, 1) for op in unary] + [(op, 2) for op in binary] + list(others)
        return st.one_of(
            st.builds(Apply, st.just(op), st.tuples(*[children] * count)) for op, count in shapes
        )

    return st.recursive(LEAVES, grown, max_leaves=8)


ANY = trees(
    (*UNARY_FUNCTIONS, "neg", "not"),
    ("+", "*", "/", "^", "min", "max", "and", "or", *COMPARISONS),
    ("if", 3),
    ("+", 3),
    ("*", 3),
)
