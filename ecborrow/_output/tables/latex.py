"""Any text, written so that pdflatex sets it with no package."""

import re
import unicodedata

# Its first argument if the engine or the document's fonts have it, or else its second.
_DEFINITION = (
    r"\providecommand{\ecbchar}[2]{\ifdefined\Umathcode#1\else"
    "\n  "
    r"\ifnum\pdfstrcmp{\encodingdefault}{OT1}=0 #2\else"
    "\n  "
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else#2\fi\fi\fi}"
)
# What LaTeX's default fonts hold, less the letters that need the T1 encoding.
_NATIVE = re.compile(r"(?![«»ÐÞðþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų])[ -~¡-žȘ-ț–—‘’“”†‡•…‰€™]")
_MATHS = """
    α alpha β beta γ gamma δ delta ε varepsilon ϵ epsilon ζ zeta η eta θ theta
    ϑ vartheta ι iota κ kappa λ lambda μ mu ν nu ξ xi π pi ρ rho σ sigma ς varsigma
    τ tau υ upsilon φ varphi ϕ phi χ chi ψ psi ω omega Γ Gamma Δ Delta ∆ Delta Θ Theta
    Λ Lambda Ξ Xi Π Pi Σ Sigma Υ Upsilon Φ Phi Ψ Psi Ω Omega ≥ geq ⩾ geq ≧ geq ≤ leq
    ⩽ leq ≦ leq ≠ neq ≈ approx ≃ simeq ≅ cong ≡ equiv ∼ sim ∝ propto ≪ ll ≫ gg ∓ mp
    ∞ infty √ surd ∑ sum ∏ prod ∫ int ∂ partial ∇ nabla ∈ in ∉ notin ⊂ subset ⊃ supset
    ⊆ subseteq ⊇ supseteq ∩ cap ∪ cup ∅ emptyset ∧ wedge ∨ vee ∀ forall ∃ exists
    ⋅ cdot ∙ cdot ∗ ast ∘ circ ⊥ perp ℓ ell → rightarrow ← leftarrow ↑ uparrow
    ↓ downarrow ↔ leftrightarrow ⇒ Rightarrow ⇐ Leftarrow ⇔ Leftrightarrow
""".split()  # noqa: SIM905
_SPELLINGS = {
    **{symbol: f"\\{symbol}" for symbol in "&%$#_{}"},
    **{"[": "{[}", "]": "{]}", "~": r"$\sim$", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
    **{"\\": r"\textbackslash{}", "`": r"\textasciigrave{}", "*": "{*}"},
    **{c: f"$\\{name}$" for c, name in zip(_MATHS[::2], _MATHS[1::2], strict=True)},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο‐‑", "ABEZHIKMNOPTXo--", strict=True)),
    **{c: f"$^{{{x}}}$" for c, x in zip("⁰⁴⁵⁶⁷⁸⁹⁺⁻ⁿ", "0456789+-n", strict=True)},
    **{c: f"$_{{{x}}}$" for c, x in zip("₀₁₂₃₄₅₆₇₈₉₊₋", "0123456789+-", strict=True)},
    **{"−": "$-$", "′": "$'$", "″": "$''$"},
}


def spelled_in_latex(text: str) -> str:
    return "".join(map(_spelled, unicodedata.normalize("NFC", text)))


def with_definitions(fragment: str) -> str:
    return f"{_DEFINITION}\n\n{fragment}" if r"\ecbchar{" in fragment else fragment


def _spelled(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if _NATIVE.fullmatch(character):
        return character
    # A code keeps two labels apart, which a blank or a question mark would not.
    code = f"{{[U+{ord(character):04X}]}}"
    return rf"\ecbchar{{{character}}}{{{code}}}" if character.isprintable() else code
