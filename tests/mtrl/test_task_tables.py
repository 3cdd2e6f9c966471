"""Tasks from a table, as people save it."""

import csv
import io
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mtrl
from mtrl import Range
from mtrl.basics.spreadsheets import Numbers, read_sheet

PLAIN = "name,g,m,threshold\nléger,9.81,0.8..1.25,-200.5\n007,12,,\n"
GERMAN = "name;g;m;threshold\nléger;9,81;0,8..1,25;-200,5\n007;12;;\n"
FORMS = {
    "plain": PLAIN.encode(),
    "bom": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": GERMAN.replace(";", "\t").encode("utf-16"),
    "utf-16 with no bom": PLAIN.encode("utf-16-be"),
    "code page": GERMAN.encode("cp1252"),
    "hint": ("sep=;\n" + GERMAN).encode(),
    "title": ("Tasks, second try\n\nG\n" + PLAIN).encode(),
    "empty rows": (";;;\n" + GERMAN.replace("\n", ";\n;;;\n \n")).encode(),
    "spaces and capitals": (
        ' Name , G ,M,THRESHOLD\r "léger" , 9.81 ,0.8 .. 1.25,-200.5\r007,12,'
    ).encode(),
    "remarks": (
        'Note,name,g,m,threshold,Comments\n1,léger,9.81,0.8..1.25,-200.5,"a, b"\nto do\n,007,12,,'
    ).encode(),
    "comments": (PLAIN + '# old,1,1,1\n"# heavy, not tried",,,\n').encode(),
    "quoted spaces": 'name," g ",m,threshold\nléger," 9.81",0.8..1.25,-200.5\n007,12," ",'.encode(),
    "quoted": 'name,g,m,threshold\nléger,"9,81","0,8..1,25","\u2212200,5"\n007,12,,'.encode(),
}


def tasks_of(content, folder, env="Pendulum-v1"):
    (path := folder / "tasks.csv").write_bytes(content)
    return mtrl.gym_family(env, tasks=path).tasks


@pytest.mark.filterwarnings("ignore:.*was read as cp1252")
@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_the_same(form, tmp_path):
    assert [(t.name, t.values, t.target) for t in tasks_of(FORMS[form], tmp_path)] == [
        ("léger", {"g": 9.81, "m": Range(0.8, 1.25)}, -200.5),
        ("007", {"g": 12}, None),
    ]


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("G\ng\n9,81\n1,125\n", [9.81, 1.125]),
        ('g\n"1,125"\n2.5\n', [1125, 2.5]),
        ("g,m\n1.125,1\n", [1.125]),
        ("g;m\n1.234,5;1\n1 000;1\n", [1234.5, 1000]),
    ],
)
def test_other_numbers_settle_a_doubtful_one(content, values, tmp_path):
    assert [task.values["g"] for task in tasks_of(content.encode(), tmp_path)] == values


@given(
    st.lists(
        st.text(' #",;\ta1', min_size=1).map(lambda text: text + "x "), min_size=1, unique=True
    ),
    st.sampled_from(",;\t"),
)
def test_quoted_text_stays_as_it_is(tmp_path_factory, names, delimiter):
    rows, text = [("name", "g"), ("# 1", 9), *((name, 8) for name in names)], io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    (path := tmp_path_factory.mktemp("quoted") / "tasks.csv").write_text(text.getvalue())
    assert [tuple(row.texts) for row in read_sheet(path, {"name", "g"}.__contains__).rows] == [
        (name, str(g)) for name, g in rows[1:]
    ]


def test_a_quoted_name_may_look_like_a_comment_and_a_quoted_number_may_not(tmp_path):
    tasks = tasks_of(b'name,g\n"# 1",9\n" b "  ,8\n', tmp_path)
    assert [task.name for task in tasks] == ["# 1", " b "]
    assert len(tasks_of(b'g,m\n"# 9",1\n8,1\n', tmp_path)) == 1
    with pytest.warns(UserWarning, match='row 2: .*write "# 1" in quotes'):
        assert len(tasks_of(b"name,g\n# 1,9\nb,8\n", tmp_path)) == 1


@given(st.floats(-1e9, 1e9), st.sampled_from(".,"))
def test_a_number_reads_back_with_either_mark(number, mark):
    cells = [repr(number).replace(".", mark), f"0{mark}5"]
    assert Numbers(cells, ";").read(cells[0]) == number


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("g;m\n1;1\n\n1,125;2\n", r"row 4, column 1 \(g\): '1,125' could be 1.125 or 1125"),
        ("g;m\n1.125;0,5\n", r"row 2, column 1 \(g\): '1.125' could be"),
        ("Title\ng,max_sped\n1,2\n", r"row 2, column 2 \(max_sped\).*did you mean 'max_speed'"),
        ("g,why\n1,x\n", r"column 2 \(why\).*named note, remark or comment is left alone"),
        ("g,m\n9,81,1\n", "row 2, column 3: '1' is under no column name"),
        ("g,m\n9\n", r"row 2, column 2 \(m\): the row ends"),
        ("g,m\n9,2 kg\n", r"row 2, column 2 \(m\): '2 kg' is not a number"),
        ("g,m\n9,2..1\n", r"row 2, column 2 \(m\): the range 2..1 is reversed"),
        ("g,threshold\n9,1..2\n", r"row 2, column 2 \(threshold\)"),
        ("g,G\n1,2\n", r"row 1, column 2 \(G\): there are two columns"),
        ("name,g\na,1\na,2\n", r"row 3, column 1 \(name\): row 2 is called 'a' too"),
        ('name,g\n"a,1\nb,2\n', "row 2: a quotation mark"),
        ("1,2\n3,4\n", "row 1: values need a row of column names"),
        ("name,g\na,1\nb,2\nTotal,3\n", "row 4: this looks like a total"),
        ("g,m\n", "has 0 rows"),
        ("g\n" + "1\n" * 1001, "has 1,001 rows"),
        ("\n \n", "is empty"),
        ("PK\3\4\0\0", "is not text"),
    ],
    ids=lambda text: text[:20],
)
def test_a_doubt_names_its_row_and_column(content, cause, tmp_path):
    with pytest.raises(mtrl.InputError, match=cause):
        tasks_of(content.encode(), tmp_path)


@pytest.mark.filterwarnings("ignore")
def test_cells_take_the_type_of_their_parameter(tmp_path):
    (task,) = tasks_of(b"Map name,is_slippery\n8x8,NO\n", tmp_path, "FrozenLake-v1")
    assert task.values == {"map_name": "8x8", "is_slippery": False}


@pytest.mark.parametrize(
    ("table", "flags", "names"),
    [
        ("name;g\n=a;8\n;9..10\n", "--env Pendulum-v1 --vary m=1,2", ["'=a, m=1", "'=a, m=2"]),
        ("Short pole length,cart mass\n0.3,2\n0.4,1\n", "--start-angle 1 --no-velocities", None),
    ],
)
def test_a_run_keeps_the_values_and_not_the_path(table, flags, names, cli, read_rows):
    Path("own.csv").write_text(table)
    cli(f"train --tasks-from own.csv {flags} --horizon 5 --budget 200 --out run")
    Path("own.csv").unlink()
    assert "own.csv" not in Path("run/settings.toml").read_text()
    cli("train --config run/settings.toml --out again")
    assert read_rows("again") == read_rows("run")
    cli("resume run --budget 300")
    expected = names or ["short_pole_length=0.3, cart_mass=2", "short_pole_length=0.4, cart_mass=1"]
    assert [row["task"] for row in read_rows("run")][:2] == expected


def test_a_task_has_its_own_threshold():
    rows = [{"g": 1, "threshold": -1e6}, {"m": 2, "threshold": 0, "name": "never"}]
    result = mtrl.train(mtrl.gym_family("Pendulum-v1", tasks=rows, horizon=5), budget=500)
    assert [(row.task, row.solved) for row in result.tasks] == [("g=1", True), ("never", False)]
