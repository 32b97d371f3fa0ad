"""Any text, in a form that pdflatex sets without further packages or fonts.

The libraries for this also use commands from such packages, and one of those stops a user's paper.
"""

import unicodedata

GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma sigma "
    "tau upsilon varphi chi psi omega"
)
GREEK_CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P - Sigma T Upsilon Phi X Psi Omega"
MATHS = {
    "±": "pm", "×": "times", "·": "cdot", "÷": "div", "≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx",
    "∞": "infty", "→": "rightarrow", "←": "leftarrow", "∑": "Sigma", "√": "surd", "∂": "partial",
    "∇": "nabla", "µ": "mu", "ϵ": "epsilon", "ϕ": "phi", "∆": "Delta", "…": "ldots", "\\": "backslash",
}  # fmt: skip
LETTERS = {
    "ß": "ss",
    "ø": "o",
    "Ø": "O",
    "æ": "ae",
    "Æ": "AE",
    "œ": "oe",
    "Œ": "OE",
    "ł": "l",
    "Ł": "L",
    "ı": "i",
}
ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327\u0323",
        "`'^~=u.\"rHvcd",
        strict=True,
    )
)
FORMS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"${character}$" for character in "<>|"},
    **{character: f"{{{character}}}" for character in "[]*`"},  # which would join what stands before them
    **{character: f"$\\{name}$" for character, name in MATHS.items()},
    **{character: f"{{\\{name}}}" for character, name in LETTERS.items()},
    **{
        chr(ord("α") + place): "o" if name == "-" else f"$\\{name}$"
        for place, name in enumerate(GREEK.split())
    },
    **{
        chr(ord("Α") + place): name if len(name) == 1 else f"$\\{name}$"
        for place, name in enumerate(GREEK_CAPITALS.split())
    },
    **{chr(ord("₀") + digit): f"$_{digit}$" for digit in range(10)},
    **{character: f"$^{digit}$" for digit, character in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{"~": r"\~{}", "^": r"\^{}", '"': "''", "−": "$-$", "–": "--", "—": "---", "°": r"$^\circ$"},
    **{"‘": "{`}", "’": "'", "“": "{``}", "”": "''", "€": "EUR", "£": r"\pounds{}", "\n": " "},
}


def escaped(text: str) -> str:
    return "".join(map(_form_of, unicodedata.normalize("NFC", text)))


def spelt_out(text: str) -> str:
    """As wide as it will be set: a character that the fonts lack stands as its number."""
    forms = ((character, _form_of(character)) for character in unicodedata.normalize("NFC", text))
    return "".join(f"[{form[3:-3]}]" if form.startswith("{[}U+") else character for character, form in forms)


def _form_of(character: str) -> str:
    if character in FORMS:
        return FORMS[character]
    if character.isascii() and character.isprintable():
        return character
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if base == character or not all(map(unicodedata.combining, marks)):
        return f"{{[}}U+{ord(character):04X}{{]}}"
    form = _form_of(base)
    for mark in marks if base.isascii() and base.isalpha() else ():
        if mark in ACCENTS:  # one at most, and another that the default fonts lack is left off
            return f"\\{ACCENTS[mark]}{{{form}}}"
    return form
