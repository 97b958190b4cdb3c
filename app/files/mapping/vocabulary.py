"""The words that plants' files use for their columns, events and flags."""

import re
from typing import Any, NamedTuple

from app.engine.asset_type import units_per_day
from app.history.records import EventKind
from app.parsing.words import text, word

_ROLES = {
    "asset": """
        asset assetid assetname assetno assetnum assetnumber assettag equipment equipmentid equipmentno equipmentnumber
        machine machineid machinename machineno unitid unitno unitnumber device deviceid specimen serial serialno
        serialnumber engine functionallocation anlage maschine equipement equipo maquina macchina activo cml tml
        equipmenttag equipmentcode assetcode vehicle vehicleid fleetno technischerplatz equipmentnummer equipamento
    """,
    # These name the asset unless a better column does.
    "weak_asset": "id unit name item",
    "tag": """
        tag tagname tagid varname variable variablename point pointname sensor sensorid sensorname channel metric
        parameter measuringpoint metername path tagpath messstelle messpunkt capteur measurementpoint measpoint pointid
        pointdemesure puntodemedida puntodimisura meetpunt
    """,
    "at": """
        at timestamp datetime date day dateandtime timestring ts readingdate readingtime eventdate eventtime
        measuredat recordedat measurementdate localtime utc epoch unixtime datum zeitstempel zeitpunkt datumzeit
        tstamp datumuhrzeit horodatage dateheure fecha fechahora data dataora tijdstip
    """,
    # A date, a time of day or an age: the cells decide.
    "time": "time t timeofday zeit uhrzeit heure temps hora tiempo ora tempo tijd",
    "year": "year jahr annee ano anno jaar surveyyear inspectionyear",
    "age": """
        age partage operatingtime operatinghours runninghours runhours runtime elapsed elapsedtime lifetime ttf
        timetofailure duration hours hour hrs days minutes seconds weeks months years cycle cycles km miles alter
        yearsinservice yearsofservice serviceyears daysinservice monthsinservice hoursinservice timeinservice
        yearsinuse yearsinoperation betriebsjahre laufzeit stunden betriebsstunden zyklen heures edad horas eta leeftijd
    """,
    "meter": """
        meter hourmeter hoursmeter meterreading meterhours odometer counter smu zahler zahlerstand stundenzahler
        betriebsstundenzahler compteur contador horometro contaore
    """,
    "value": """
        value reading newreading measurement measuredvalue readingvalue varvalue tagvalue val result wert messwert
        valeur mesure valor medida valore waarde wartosc
    """,
    "event": """
        event eventtype eventkind action activity worktype ereignis evenement evento ordertype wotype workordertype
        jobtype maintenancetype mainttype activitytype workcode notificationtype auftragsart auart meldungsart
        typedintervention typeintervention typedordre tipodeorden tipoorden tipodemantenimiento tipointervento
    """,
    "failed": "failed fail failure isfailure isfailed observed ausgefallen ausfall defekt defaillant fallo fallado "
    "guasto delta",
    "censored": "censored censor cens censoring suspended iscensored zensiert censure censurado censurato",
    "count": """
        count quantity qty frequency freq n weight number numberinstate numberofunits numberofparts noofunits nunits
        anzahl stuck stuckzahl haufigkeit menge nombre quantite effectif cantidad frecuencia quantita aantal
    """,
    "since": """
        since sinceage sinceat lastinspected lastinspection lastinspectiontime lastseen lastseenworking lastgood lastok
        intervalstart lowerbound letztepruefung letzteprufung letzteinspektion derniereinspection ultimainspeccion
    """,
    "installed": """
        installed installedat installedon installdate installationdate dateinstalled fitted fittedon fitteddate
        datefitted fitdate mounted commissioned commissioningdate inservicedate inservicesince einbau einbaudatum
        eingebaut inbetriebnahme datedinstallation miseenservice datedemiseenservice fechadeinstalacion
        fechainstalacion datainstallazione datadiinstallazione installyear installationyear yearinstalled yearbuilt
        yearofinstallation yearofmanufacture baujahr einbaujahr anneedinstallation anodeinstalacion
    """,
    "removed": """
        removed removedat removedon removaldate dateremoved removeddate dismounted ausbau ausbaudatum ausgebaut
        datederetrait datededepose fechaderetiro fechaderetirada fecharetiro datarimozione datadirimozione
    """,
    "threshold": """
        threshold tmin limit minthickness minimumthickness minwall minimumwall tminimum retirementthickness
        requiredthickness failurethreshold wearlimit mindestwanddicke mindestwandstarke grenzwert limite seuil
        epaisseurminimale espesorminimo spessoreminimo
    """,
    "name": "designation bezeichnung denominacion assetdescription equipmentdescription",
    "asset_type": "typeid assettype equipmenttype parttype class typ tipo",
    "tags": "tags area location site line standort bereich zone ubicacion",
    # A quality flag, an event or a lifetime's end: the cells decide.
    "status": "status state outcome kind type",
    "quality": """
        quality qualityflag qualitycode opcquality dataquality tagquality dataintegrity validity valid good isgood
        statuscode qualitat qualite calidad
    """,
    "questionable": "questionable bad invalid cancelled canceled reversed deleted void storno storniert",
    "entry_age": "entryage entry startage",
    "life": "life",
    "reference": """
        reference workorder wo workorderid wonum woid wono wonumber workorderno workordernumber ordernumber orderno
        aufnr auftrag auftragsnummer ordredetravail ordendetrabajo
    """,
    "note": "note notes comment comments remark remarks description bemerkung kommentar commentaire",
    "mode": "mode failuremode faultmode failurecause failurecode fehlerart ausfallart modededefaillance mododefallo",
    "running": "running isrunning machinerunning",
    "confirmed": "confirmed",
    "new_meter": "newmeter",
    "age_reduction": "agereduction",
    "signal_reduction": "signalreduction",
    "ignored": "flag receivedat arrivalorder derived isgrade qualitydetail index row units uom timems unnamed0",
}
_ROLE_OF = {name: role for role, names in _ROLES.items() for name in names.split()}
_EVENTS: dict[EventKind, str] = {
    "failure": """
        failure failed fail f breakdown broken ausfall defekt panne defaillance fallo falla averia guasto storing
        ausgefallen defaillant enpanne fallado averiado
    """,
    "suspension": "suspension suspended s c censored removed removal ausbau ausgebaut zensiert suspendu retire "
    "retirado suspendido",
    "replacement": """
        replacement replaced replace renewal renewed exchange exchanged changed installed installation fitted
        austausch tausch wechsel remplacement reemplazo sustitucion sostituzione vervanging
    """,
    "repair": "repair repaired reparatur reparation reparacion riparazione reparatie",
    "spare_ordered": "spareordered ordered order bestellt",
    "spare_received": "sparereceived",
    "new_normal": "newnormal",
    "meter_replaced": "meterreplaced newmeter meterchange meterchanged",
}
EVENT_OF = {word: kind for kind, words in _EVENTS.items() for word in words.split()}
TOTALS = {"total", "totals", "grandtotal", "subtotal", "sum", "summe", "gesamt", "average", "mean", "count", "totaal"}
TOTALS |= {
    "totale",
    "totaux",
    "totalgeneral",
    "gesamtergebnis",
    "gesamtsumme",
    "zwischensumme",
    "eindtotaal",
    "soustotal",
}
_WORK_CODES = {
    "breakdown": "cm em bd brk emer corr corrective emergency reactive unplanned pm01 storung correctif correctivo",
    "replacement": "pm prev preventive planned pm02 wartung preventif preventivo",
    "ignore": "insp inspection cal calibration lube pdm inspektion",
}
LIKELY_MEANING = {code: meaning for meaning, codes in _WORK_CODES.items() for code in codes.split()}
"""Codes that many CMMSs use. They differ too much between plants to be taken without asking."""
_CLERICAL = re.compile(
    r".*(cost|price|amount|priority|prio|labou?r|manhours|downtime|kosten|preis|betrag|prioritat|cout|prix|priorite|"
    r"coste|costo|precio|prioridad|priorita)s?(eur|usd|gbp)?|(cost|kosten|labou?r|downtime).*|(wo|order|job)(no|id|nr)?"
)
_NUMBER = r"(number|no|nr|num|nummer|id|code)"
_QUANTITY = r"(qty|quantity|menge|anzahl|quantite|qte|cantidad|quantita|aantal|count)"
# For each role in a stock list, the surest headers come first.
STOCK_HEADERS = {
    "part": (
        rf"(spare)?part{_NUMBER}|(material|artikel|ersatzteil|teile|stock){_NUMBER}|sku|pn",
        rf"item{_NUMBER}|codigo|codice|ref(erence|erencia)?",
        r"code",
        r"part|spare(part)?|item|material|artikel|article|articulo|articolo",
    ),
    "on_hand": (
        rf"{_QUANTITY}?(onhand|instock|enstock){_QUANTITY}?|(current)?stock(level|{_QUANTITY})?|curbal|(current)?balance|"
        r"(lager|ist)?bestand|unrestricted(use|stock)?|existencias|giacenza|voorraad",
        rf"{_QUANTITY}|available",
    ),
    "unit_cost": (
        r"unit(cost|price)|(cost|price)(each|perunit)|(stuck|einzel)preis|prixunitaire|(precio|coste?o?)unitario|"
        r"prezzounitario",
        r"(avg|average|last|std|standard|movingaverage)?(cost|price)|preis|prix|precio|prezzo|prijs",
    ),
    "lead_time": (r"(leadtime|deliverytime|lieferzeit|wiederbeschaffungszeit|delai|plazo|levertijd)\w*",),
    "name": (
        r"(part|item|material)?(name|description)|(material)?(bezeichnung|kurztext)|beschreibung|designation|"
        r"descripcion|descrizione|omschrijving",
    ),
}
_FINISHED = re.compile(r"act(ual)?(finish|end)(date)?|(date)?(completed?|completion|finish(ed)?)(date|on|at)?|istende")
_ENDED = re.compile(r".*(fail|remov|replac|retir|scrap|ausfall|ausbau).*|end(ed|date)?|dateout|out|to|until|bis|ende")
_BRACKETS = re.compile(r"\s*[(\[{]([^()\[\]{}]*)[)\]}]\s*$|\s+(?:in|/)\s+(\S+)\s*$")


class Heading(NamedTuple):
    role: str | None
    bare: str
    """Without the unit."""
    unit: str | None


def heading(cell: Any) -> Heading:
    name = text(cell)[:200]
    match = _BRACKETS.search(name)
    bare, unit = (
        (name[: match.start()], (match[1] or match[2] or "").strip() or None)
        if match and match.start()
        else (name, None)
    )
    if word(name) in _ROLE_OF:  # "Years in service" is in years.
        bare, unit = name, None
    role = _ROLE_OF.get(word(bare))
    if (zoned := re.fullmatch(r"(?:utc|gmt)(.*)|(.*)(?:utc|gmt)", word(bare))) and not unit:
        is_time = _ROLE_OF.get(zoned[1] or zoned[2] or "at") in ("at", "time")
        role, unit = (_ROLE_OF[zoned[1] or zoned[2] or "at"], "UTC") if is_time else (role, None)
    stem, _, last = re.sub(r"[\s_./,-]+", " ", bare).strip().rpartition(" ")
    if role is None and _ROLE_OF.get(word(stem)) in ("age", "entry_age", "time", "at", "meter", "life", "value"):
        is_unit = units_per_day(last) or last.lower() in ("cycle", "cycles", "km", "utc", "local")
        if is_unit or (
            _ROLE_OF[word(stem)] == "value"
            and not name.startswith("values.")
            and last.lower() in ("mm", "pct", "%", "um", "pa", "g", "c")
        ):
            role = _ROLE_OF[word(stem)]
            unit = last
    if role in ("age", "meter") and unit is None:  # The name itself may be the unit: "Operating hours".
        named = re.search(
            r"(second|minute|hour|hr|day|week|month|year|cycle|km|mile)s?(meter)?$|stunden|heures|horas", word(bare)
        )
        unit = named and (named[1] or "hour")
    return Heading(role, bare, unit)


def is_clerical(name: str) -> bool:
    """Whether a header names paperwork, such as a cost or a priority, and no measurement."""
    return _CLERICAL.fullmatch(word(name)) is not None


def is_when_finished(name: str) -> bool:
    """Of a work order's several dates."""
    return _FINISHED.fullmatch(word(name)) is not None


def is_when_ended(name: str) -> bool:
    """Whether a header of dates speaks of a part's end."""
    return _ENDED.fullmatch(word(name)) is not None


def stock_word(name: str) -> str:
    """`Part #` is a part number."""
    return word(re.sub(r"(#|[Nn][°º])\s*$", " no", name))


def stock_roles(cells: list[Any]) -> set[str]:
    """Those that a row's cells would have as a stock list's headers."""
    names = [stock_word(heading(cell).bare) for cell in cells]
    return {role for role, known in STOCK_HEADERS.items() if any(re.fullmatch("|".join(known), each) for each in names)}
