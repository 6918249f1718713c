"""True and false as people and their spreadsheets spell them."""

from typing import Any

from kcenter_service.records import values

_TRUE = """wahr w ja j vrai v oui o verdadero verdadeiro vero sí si sì sim s waar sant sand sann
    tosi kyllä prawda pravda tak ano áno igaz igen da evet doğru истина да так ναι on
    x ✓ ✔ 1.0 1,0"""
_FALSE = """falsch nein faux non falso não nao onwaar nee falskt falsk usann nej nei epätosi ei
    fałsz nepravda nie ne hamis nem nu hayır yanlış ложь нет ні όχι off ✗ ✘ 0.0 0,0"""
_MEANINGS = dict.fromkeys(_TRUE.casefold().split(), True) | dict.fromkeys(
    _FALSE.casefold().split(), False
)


def flag(value: Any) -> bool:
    """As `values.flag`, in more languages."""
    if isinstance(value, str):
        value = _MEANINGS.get(value.strip().casefold(), value)
    return values.flag(value)
