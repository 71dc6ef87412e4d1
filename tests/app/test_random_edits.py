"""Whatever is done through the forms, the saved study loads, and no renaming changes a result."""

import re

import numpy as np
import pytest

import hydrostoch as hs

pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")
NAMES = ["Lake", "O'Neill", 'The "Narrows"', "Río, alto", "a.b", "7", "x (old)", "dry: 2 | 3"]
TEXTS = ["", "0 Mm3", "5 Mm3", "900 Mm3", "2 m3/s", "2", "40%", "-1 m", "x", "{", "40% | 20% | 10%"]
SECTIONS = ["reservoirs", "demands", "stages", "links"]


def result_of(browser):
    """In the order of the study, which a renaming keeps."""
    study = hs.load_study(browser.folder)
    run = hs.simulate(study.reservoir, study.record.between(end=str(study.record.index[35])))
    delivered = [run.deliveries()[demand.name] for demand in study.reservoir.demands]
    return np.column_stack([run.to_frame().storage, *delivered])


def names_of(form):
    return {name: text for name, text in form.items() if re.fullmatch(r"\w+\.\d+\.name", name)}


def renaming(form, rng):
    """Some rows swap their names, and some take a new one or another's."""
    names = names_of(form)
    fields = rng.choice(list(names), rng.integers(1, len(names) + 1), replace=False)
    pool = [names[name] for name in fields] + list(rng.choice([*NAMES, *names.values()], 2))
    return dict(zip(map(str, fields), map(str, rng.permutation(pool)), strict=False))


def other_change(form, rng):
    names, chance = names_of(form), rng.random()
    if chance < 0.15:
        return {"add": rng.choice(SECTIONS)}
    if chance < 0.3:
        return {"remove": rng.choice(list(names)).removesuffix(".name")}
    fields = [name[4:] for name in form if name.startswith("was:") and name[4:] not in names]
    filled = [name for name in fields if form[name]]
    chosen = rng.choice(filled if chance < 0.8 else fields, rng.integers(1, 3))
    return {str(name): rng.choice([*TEXTS, *names.values()]) for name in chosen}


@pytest.mark.parametrize(("example", "seed"), [("valley", 1), ("valley", 2), ("pumped-store", 3)])
def test_random_edits_renames_and_removals(empty, example, seed):
    empty.post("/example", {"example": example}, "/")
    rng, renamed, edited = np.random.default_rng(seed), 0, 0
    for turn in range(20):
        form, before = empty.form("/scheme"), empty.text
        if turn % 2:
            page = empty.post("/scheme", other_change(form, rng), form=form)
            edited += empty.text != before
        else:
            empty.post("/scheme/draft", {}, form=form)
            form, wanted = empty.form("/scheme"), result_of(empty)
            page = empty.post("/scheme", typed := renaming(form, rng), form=form)
            np.testing.assert_allclose(result_of(empty), wanted, rtol=1e-9, atol=1e-9)
            every = [name.casefold() for name in (names_of(form) | typed).values()]
            if len(set(every)) == len(every):
                assert names_of(empty.form("/scheme")).items() >= typed.items()
                assert "unfinished draft" not in page.text
                renamed += 1
        assert page.status_code == 200 or (page.status_code, empty.text) == (422, before)
        hs.load_study(empty.folder)
    assert renamed and edited
