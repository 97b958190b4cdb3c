"""Whether a work order was done. One that is open, waiting or called off has changed no part."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from app.engine.common.wording import listing
from app.errors import Invalid
from app.files.mapping.codes import MOST_CODES, Code
from app.files.mapping.layout import Column, Layout
from app.files.options import ImportOptions
from app.parsing.dates import fold
from app.parsing.words import NO, RUNNING, YES, text, word


def _words(listed: str) -> set[str]:
    return set(listed.split())


DONE, NOT_DONE = "done", "not_done"
_HEADER = re.compile(r".*(status|state|statut|etat|estado|stato|situacao|zustand)(code|text|name|desc\w*)?|stage|stat")
_FLAG = re.compile(r"(is)?(done|completed?|closed|finished|erledigt|abgeschlossen|termine|terminado|completado)")
_DONE = _words("""
    close closed comp complete completed done finished performed executed resolved histedit erledigt abgeschlossen
    geschlossen fertig beendet termine terminee cloture cloturee clos ferme fermee realise realisee cerrado cerrada
    completado completada terminado terminada finalizado finalizada realizado realizada chiuso chiusa completato
    completata eseguito concluido concluida fechado fechada encerrado encerrada gereed afgerond gesloten voltooid
""")
_CALLED_OFF = _words("""
    can canc cancel cancelled canceled void voided deleted dlfl dlt rejected duplicate declined withdrawn skipped
    storniert storno abgelehnt lovm annule annulee cancelado cancelada anulado anulada annullato geannuleerd
""")
_OPEN = _words("""
    open opened new created draft requested wappr appr approved wsch wmatl wpcond inprg inprog progress started hold
    onhold waiting wait awaiting pending planned scheduled assigned released issued deferred postponed backlog overdue
    due incomplete unfinished inprogress reopened offen neu geplant freigegeben wartet wartend bearbeitung arbeit
    zuruckgestellt ouvert ouverte cours attente planifie planifiee abierto abierta pendiente curso proceso espera
    programado programada aperto aperta corso attesa sospeso aberto aberta andamento pendente gepland wacht
""")
_NOT = {"not", "non", "no", "nicht", "nao", "niet", "pas", "partly", "partially", "teilweise"}
_FILLERS = {"work", "order", "job", "wo", "field", "technically", "technisch", "and", "s"}
# SAP lists an order's statuses together, and one that is confirmed or closed is still released.
_SAP_DONE = {"teco", "clsd", "cnf", "noco", "tabg", "abgs", "ruck", "mmab"}
_SAP_OPEN = {"crtd", "rel", "pcnf", "osno", "nopr", "erof", "frei", "truc", "moff"}


def usual_meaning(status: Any) -> str | None:
    """`None` unless its words leave no doubt.

    >>> [usual_meaning(each) for each in ("Work complete", "Not completed", "REL CNF PRC", "Closed, no action")]
    ['done', 'not_done', 'done', 'not_done']
    """
    words = set(re.findall(r"[a-z]+", fold(text(status)[:200])))
    if words & _CALLED_OFF or (words & _NOT and words & (_DONE | _OPEN)):
        return NOT_DONE
    if words & _SAP_DONE or (words & _DONE and words <= _DONE | _FILLERS):
        return DONE
    return NOT_DONE if words & (_OPEN | _SAP_OPEN) and not words & _DONE else None


@dataclass
class Statuses:
    columns: list[Column] = field(default_factory=list)
    stated: dict[str, str] = field(default_factory=dict)
    """By the status as a `word`: what the caller has said."""
    codes: list[Code] = field(default_factory=list)
    """Those in the sample, the commonest first."""

    def meaning(self, column: Column, status: Any) -> str | None:
        said = word(status)
        if said not in self.stated and _FLAG.fullmatch(word(column.bare)):
            return DONE if said in YES else NOT_DONE if said in NO - RUNNING or not said else usual_meaning(status)
        return self.stated.get(said) or usual_meaning(status)

    def is_undone(self, cells: list[Any]) -> bool:
        return any(self.meaning(column, cells[column.index]) == NOT_DONE for column in self.columns)

    def check_known(self, cells: list[Any]) -> None:
        """Raises `ValueError` for a status that the sample did not have, and that is not known."""
        for column in self.columns:
            if self.meaning(column, status := text(cells[column.index])) is None:
                raise ValueError(f"its status {status[:40]!r} is not known; say what it means with status_map")


def _holds_statuses(column: Column) -> bool:
    if not column.cells or column.is_dated:
        return False
    if _HEADER.fullmatch(word(column.bare)) or _FLAG.fullmatch(word(column.bare)):
        return True
    is_code = column.guess in ("status", None) and len({*map(word, column.cells)}) <= MOST_CODES
    said = {usual_meaning(cell) for cell in set(column.cells)} if is_code else set()
    is_called_off = is_code and any(word(cell) in _CALLED_OFF for cell in column.cells)
    return (DONE in said or is_called_off) and column.mostly(usual_meaning)


def find_statuses(layout: Layout, options: ImportOptions, rows: list[list[Any]]) -> Statuses:
    """`rows` are those of the sample that are not left out anyway."""
    if layout.content != "events":
        return Statuses()
    columns = layout.roles["status"] or list(filter(_holds_statuses, [*layout.free, *layout.roles["skip"]]))
    layout.roles["status"] = columns
    statuses = Statuses(columns, {word(status): meaning for status, meaning in options.statuses})
    counts = Counter((column, text(cells[column.index])) for cells in rows for column in columns)
    statuses.codes = [
        Code(status, count, statuses.meaning(column, status), None)
        for (column, status), count in counts.most_common(MOST_CODES)
    ]
    return statuses


def check_statuses(layout: Layout, statuses: Statuses) -> None:
    """Ask about any that is not known, and say which are left out."""
    where = listing([repr(column.name) for column in statuses.columns])
    if unknown := [each.code[:40] for each in statuses.codes if each.meaning is None]:
        raise Invalid(
            f"Was the work done where {where} is {listing([repr(each) for each in unknown[:12]], 'or')}? Give the "
            f"option status_map once for each, such as {unknown[0]}=done or {unknown[0]}=not_done. If the column says "
            "nothing of that, give it as ignore_column."
        )
    if skipped := [each.code[:40] or "empty" for each in statuses.codes if each.meaning == NOT_DONE]:
        layout.warnings.append(
            f"Rows whose {where} is {listing(skipped[:12], 'or')} were skipped as unfinished or cancelled. To keep "
            f"them, set status_map to {skipped[0]}=done."
        )
