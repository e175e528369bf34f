import pytest

import pyscf_trap as pt

R, U = [0.5, 1.0, 1.5, 2.25, 3.0], [12.5, -1.25, -0.5, -0.0625, 0.0]


def table(separator=" ", end="\n", spell=str):
    return "".join(f"{spell(r)}{separator}{spell(u)}{end}" for r, u in zip(R, U, strict=True))


def comma(value):
    return str(value).replace(".", ",")


def read(tmp_path, content, **options):
    path = tmp_path / "potential.dat"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return pt.Tabulated.from_file(path, **options)


@pytest.mark.parametrize(
    "content",
    [
        *(table(separator) for separator in ("  ", "\t", ",", ", ", ";", " ; ", "|", "\u00a0")),
        *(table(separator, spell=comma) for separator in (";", "\t", " ", ", ")),
        table(",", spell=lambda value: f'"{comma(value)}"'),
        table(spell=lambda value: f"{value:.6E}".replace("E", "D")),
        table(spell=lambda value: str(value).replace("-", "−")),
        table(end="\r\n"),
        table(end="\r"),
        table(",", ",,\n,,\n\n"),
        table(end="  # a comment\n"),
        "% Matlab\n! Fortran\nHe2 potential, 2024 fit\nr (a0)\tU (K)\n" + table("\t"),
        "Run 42\ndepth = 3\n1 potential curve\n" + table(),
        "6Li2 singlet\n5\n" + table(),
        "r;U\n" + table(";", spell=comma) + "\x1a",
        "".join(f",{line}\n" for line in ["r,U", *table(",").splitlines()]),
        "".join(reversed(table().splitlines(keepends=True))),
        *(
            ("r/Å U\n" + table()).encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
        ),
        table().encode("utf-8-sig"),
    ],
)
def test_forms_that_people_save(tmp_path, content):
    assert read(tmp_path, content) == pt.Tabulated(R, U)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table().replace("-0.5", "n/a"), "line 3: 'n/a'"),
        (table().replace("-0.5", "nan"), "line 3"),
        (table().replace("12.5", "inf"), "line 1"),
        (table().replace("12.5", "12.5x"), "line 1"),
        (table().replace("0.5 12.5", "O.5 12.5"), "line 1"),
        *(
            (table(",").replace("0.5,", f"{lost},", 1), "line 1")
            for lost in ("NaN", "n/a", "", "#DIV/0!", "about 0.5")
        ),
        ("about " + table("\t"), "line 1"),
        (table().replace("1.5 ", "#N/A "), "line 3"),
        (table().replace("1.5 ", "***** "), "line 3"),
        ("U,r\n" + table(","), r"line 1.*columns=\(1, 0\)"),
        (table(end=" remark\n"), "line 1: expected 2 columns"),
        (table().replace(" -0.5", ""), "line 3: expected 2 columns"),
        (table().replace("1.5 ", "1.0 "), "line 3: r = 1 repeats"),
        (table().replace("-1.25", "-1,25"), "line 2"),
        (table(",", spell=comma), "line 1: expected 2 columns"),
        (table(end=" 7\n"), r"line 1.*columns=\(0, 1\)"),
        ("1;1,250\n2;1,100\n3;900\n4;0\n", "line 1.*decimals or thousands"),
        (table() + "the end\n", "line 6"),
        ("only words\n", "0 rows"),
        ("", "0 rows"),
        (b"PK\x03\x04rest", "workbook"),
    ],
)
def test_broken_files_name_the_line(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_options_settle_what_is_ambiguous(tmp_path):
    assert read(tmp_path, table(" 7 "), columns=(0, 2)) == pt.Tabulated(R, U)
    assert read(tmp_path, "1;1,250\n2;1,100\n3;9\n4;0\n", decimal=",").u[0] == 1.25
    assert read(tmp_path, "1 1.0-100\n2 1\n3 1\n4 0\n").u[0] == 1e-100


def numbered(separator, start=0, end="\n"):
    lines = table(separator, end).splitlines(keepends=True)
    return "".join(f"{k}{separator}{line}" for k, line in enumerate(lines, start))


LAMMPS = "# A pair table\nSOFT\nN 5 R 0.5 3.0\n\n" + numbered(" ", 1, " 0.25\n")


@pytest.mark.parametrize(
    "content", [LAMMPS, ",r,U\n" + numbered(","), ",0,1\n" + numbered(","), numbered("\t", 1)]
)
def test_a_counter_is_not_taken_for_r(tmp_path, content):
    with pytest.raises(ValueError, match=r"numbers the rows.*columns=\(1, 2\)"):
        read(tmp_path, content)
    assert read(tmp_path, content, columns=(1, 2)) == pt.Tabulated(R, U)
    with pytest.warns(pt.AccuracyWarning, match=r"columns=\(1, 2\)"):
        read(tmp_path, content, columns=(0, 1))


def test_the_header_of_unnamed_columns_is_no_point(tmp_path):
    assert read(tmp_path, "0,1\n" + table(",")) == pt.Tabulated(R, U)
    for content in ("0,1\n0.1,0.99\n0.2,0.96\n0.3,0.91\n", "0,1\n1,-3\n2,-1\n3,0\n"):
        assert read(tmp_path, content)(0) == 1


@pytest.mark.parametrize(
    "content",
    [
        "r,U\n" + table(","),
        ",r,U\n" + numbered(","),
        '"r" "U"\n' + numbered(" ", 1),
        "# r x U\n" + table(" 7 "),
        "A title\nR (a0)  other  U [K]\n" + table(" 7 "),
        "U/K;r/nm\n" + "".join(f"{u};{r}\n" for r, u in zip(R, U, strict=True)),
    ],
)
def test_columns_by_name(tmp_path, content):
    assert read(tmp_path, content, columns=("r", "U")) == pt.Tabulated(R, U)


@pytest.mark.parametrize(
    ("columns", "message"),
    [(("r", "V"), "no column 'V'.*'r', 'U'"), (1, "two positions"), ((0, "r"), "same column")],
)
def test_bad_columns_are_named(tmp_path, columns, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read(tmp_path, "r,U\n" + table(","), columns=columns)


def test_a_huge_file_is_refused(tmp_path):
    with pytest.raises(ValueError, match="limit is 200,000 rows"):
        read(tmp_path, "1 2\n" * 10**6)


def test_a_counter_is_not_taken_for_u(tmp_path):
    with pytest.warns(pt.AccuracyWarning, match="only numbers the rows"):
        read(tmp_path, "-3.5,0.5,0\n-1.5,1.0,1\n-0.5,1.5,2\n0.0,2.0,3\n", columns=(1, 2))
