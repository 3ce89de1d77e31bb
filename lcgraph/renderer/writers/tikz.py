"""TikZ, in which users' text is escaped and formulas are mathematics."""

import unicodedata

from lcgraph.renderer.scene import Head, Mark, Oval, Scene, Stroke, Writing
from lcgraph.renderer.style import INK
from lcgraph.renderer.text.formulas import GREEK
from lcgraph.renderer.text.lettering import SUB, Line, Run, script_changes
from lcgraph.renderer.writers.coordinates import pair, short

_ESCAPES = {letter: f"\\{letter}" for letter in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
}
_GREEK_IN_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_SYMBOLS = (
    {letter: f"\\{name}" for name, letter in GREEK.items()}
    | {letter: rf"\mathrm{{{latin}}}" for letter, latin in _GREEK_IN_LATIN.items()}
    | {"ε": r"\varepsilon", "φ": r"\varphi", "ϵ": r"\epsilon", "ϕ": r"\phi", "ς": r"\varsigma"}
    | {"−": "-", "·": r"\cdot", "×": r"\times", "≤": r"\leq", "≥": r"\geq", "≈": r"\approx"}
    | {"≠": r"\neq", "∞": r"\infty", "→": r"\rightarrow", "←": r"\leftarrow", "′": "{}'"}
    | {letter: f"{{}}_{digit}" for digit, letter in enumerate("₀₁₂₃₄₅₆₇₈₉")}
)
_AS_IN_MATH = "0123456789()+=/,.<"
_PUNCTUATION = "–—‘’“”„…•‰€†‡"
_MISSING_FROM_T1 = "ĦħĸĿŀŉŦŧſ"
_LAST_LATIN = "ž"


def document(scene: Scene) -> str:
    width, height = (short(length + 1) for length in scene.size)
    return (
        "\\documentclass{article}\n"
        f"\\usepackage[paperwidth={width}bp,paperheight={height}bp,margin=0bp]{{geometry}}\n"
        "\\usepackage[T1]{fontenc}\n\\usepackage{mathptmx}\n\\usepackage{tikz}\n"
        f"\\pagestyle{{empty}}\n\\begin{{document}}\n\\noindent\n{picture(scene)}\\end{{document}}\n"
    )


def picture(scene: Scene) -> str:
    colors = {INK} | {mark.fill if isinstance(mark, Oval) else mark.color for mark in scene.marks}
    lines = [
        r"\begin{tikzpicture}[x=1bp,y=1bp,inner sep=0pt]",
        *(rf"\definecolor{{{_named(color)}}}{{HTML}}{{{color[1:]}}}" for color in sorted(colors)),
        rf"\useasboundingbox (0,0) rectangle ({pair(complex(*scene.size))});",
        *map(_command, scene.marks),
        "\\end{tikzpicture}\n",
    ]
    return "\n".join(lines)


def _named(color: str) -> str:
    return f"lc{color[1:]}"


def _command(mark: Mark) -> str:
    match mark:
        case Stroke():
            looks = f"{_named(mark.color)},line width={short(mark.width)}bp"
            if mark.dashes:
                steps = [f"{('on', 'off')[i % 2]} {short(d)}bp" for i, d in enumerate(mark.dashes)]
                looks += f",dash pattern={' '.join(steps)}"
            bends = [
                f".. controls ({pair(b)}) and ({pair(c)}) .. ({pair(d)})"
                for _, b, c, d in mark.curve
            ]
            return rf"\draw[{looks}] ({pair(mark.curve[0, 0])}) {' '.join(bends)};"
        case Head():
            corners = " -- ".join(f"({pair(corner)})" for corner in mark.corners)
            return rf"\fill[{_named(mark.color)}] {corners} -- cycle;"
        case Oval():
            looks = f"draw={_named(INK)},fill={_named(mark.fill)},line width={short(mark.width)}bp"
            radii = " and ".join(map(short, mark.radii))
            return rf"\filldraw[{looks}] ({pair(mark.centre)}) ellipse ({radii});"
        case Writing():
            font = r"\fontencoding{T1}\fontfamily{ptm}"
            font += rf"\fontsize{{{short(mark.size)}bp}}{{0}}\selectfont"
            font += r"\bfseries" * mark.bold
            anchor = "base" if mark.centred else "base west"
            return (
                rf"\node[anchor={anchor},text={_named(mark.color)},font={font}] "
                f"at ({pair(mark.at)}) {{{_tex(mark.line, mark.bold)}}};"
            )


def _tex(line: Line, bold: bool) -> str:
    """Plain numbers are set as text, whose bold face every Times has."""
    pieces, in_math = [], False
    is_formula = any(run.italic or run.script for run in line)
    for closed, opened, run in script_changes(line):
        pieces.append("}" * closed)
        wanted = run is not None and run.math and is_formula
        pieces.append("$" * (wanted != in_math))
        if run is None:
            break
        spaced = run.pad > 0 and not (wanted and in_math)
        in_math = wanted
        pieces += [r"\ " * spaced, *("_{" if way == SUB else "^{" for way in opened)]
        pieces.append(_in_math(run) if wanted else _in_text(run.text))
    return r"\boldmath" * (bold and is_formula) + "{}" * (bold and is_formula) + "".join(pieces)


def _in_math(run: Run) -> str:
    thin = r"\," * (run.pad > 0 and (run.italic or run.text == "("))
    if run.text in _SYMBOLS:
        return f"{thin}{_SYMBOLS[run.text]} "
    if all(letter in _AS_IN_MATH for letter in run.text):
        return thin + run.text
    if run.text.isascii() and run.text.isalnum():
        face = "mathit" if run.italic else "mathrm"
        return thin + (run.text if run.italic and len(run.text) == 1 else rf"\{face}{{{run.text}}}")
    size = r"\scriptsize " * bool(run.script)
    return rf"{thin}\mbox{{{size}" + r"\itshape " * run.italic + _in_text(run.text) + "}"


def _in_text(text: str) -> str:
    pieces = []
    for letter, following in zip(text, f"{text[1:]} ", strict=False):
        if letter in _ESCAPES:
            pieces.append(_ESCAPES[letter])
        elif letter in _SYMBOLS:
            pieces.append(rf"\ensuremath{{{_SYMBOLS[letter]}}}")
        elif (letter <= _LAST_LATIN and letter not in _MISSING_FROM_T1) or letter in _PUNCTUATION:
            pieces.append(letter + "{}" * (letter in "-," and following == letter))
        else:  # pdflatex would stop at the letter; XeLaTeX and LuaLaTeX can set it.
            base = unicodedata.normalize("NFD", letter)[0]
            stand_in = base if base.isascii() and base.isalpha() else f"[U+{ord(letter):04X}]"
            pieces.append(rf"\ifdefined\Umathcode {letter}\else {stand_in}\fi{{}}")
    return "".join(pieces)
