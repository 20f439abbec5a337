"""Invented tables after the layouts of statistical offices, each with the figure that it holds."""

import json
import math

AGES = range(0, 100, 5)
WOMEN = [5000 - 200 * i + 37 * (i % 3) for i in range(20)] + [150]
MEN = [5200 - 240 * i + 29 * (i % 4) for i in range(20)] + [40]
BOTH = [w + m for w, m in zip(WOMEN, MEN, strict=True)]
RATES = [8.4, 41.2, 96.5, 118.3, 61.7, 13.1, 0.8]
TFR = 5 * sum(RATES) / 1000
PEOPLE = {"total": sum(BOTH), "role": "population", "women": sum(WOMEN)}


def groups(closed, last):
    return [closed.format(a, a + 4, a + 5) for a in AGES] + [last]


def life_table(level):
    """Gompertz qx and lx by single years, and e0 by the trapezoid rule."""
    q = [1 - math.exp(-level * math.exp(0.1 * age) - 2e-4) for age in range(111)]
    alive = [1e5]
    for risk in q:
        alive.append(alive[-1] * (1 - risk))
    return q, alive, sum(alive) / 1e5 - 0.5


def lines(*rows):
    return "\r\n".join(rows) + "\r\n"


def sweden():
    rows = [
        f'"00 Riket","{age}","{sex}",{n - 9},{n}'
        for i, age in enumerate(groups("{0}-{1} år", "100+ år"))
        for sex, n in (("män", MEN[i]), ("kvinnor", WOMEN[i]))
    ]
    head = [
        '"Folkmängd efter region, ålder, kön och år"',
        "",
        '"region","ålder","kön","Folkmängd 2022","Folkmängd 2023"',
    ]
    return "BE0101N1.csv", lines(*head, *rows).encode("cp1252"), PEOPLE


def netherlands():
    ages = ["Totaal leeftijd", *groups("{0} tot {2} jaar", "100 jaar of ouder")]
    rows = [
        f'"{sex}";"{age}";"Totaal burgerlijke staat";"2024";{n}'
        for sex, people in (("Totaal mannen en vrouwen", BOTH), ("Mannen", MEN), ("Vrouwen", WOMEN))
        for age, n in zip(ages, [sum(people), *people], strict=True)
    ]
    head = '"Geslacht";"Leeftijd (op 1 januari)";"Burgerlijke staat";"Perioden";"Bevolking (aantal)"'
    return "download.csv", lines(head, *rows, '"Bron: CBS"').encode("utf-8-sig"), PEOPLE


def finland():
    ages = ["Yhteensä", "- 4", *groups("{0} - {1}", "100 -")[1:]]
    columns = [[sum(people), *people] for people in (BOTH, MEN, WOMEN)]
    rows = [f'"KOKO MAA";"{age}";{t};{m};{w}' for age, t, m, w in zip(ages, *columns, strict=True)]
    names = ";".join(f'"{sex} 2023 Väestö 31.12."' for sex in ("Yhteensä", "Miehet", "Naiset"))
    head = ['"Väestö 31.12. muuttujina Alue, Ikä, Sukupuoli, Vuosi ja Tiedot"', "", f'"Alue";"Ikä";{names}']
    return "001_11re_2023.csv", lines(*head, *rows).encode("cp1252"), PEOPLE | {"year": 2024}


def norway():
    def dimension(label, names, **more):
        index = {code: i for i, code in enumerate(names)}
        return {"label": label, "category": {"index": index, "label": names, **more}}

    ages = {f"{a}-{a + 4}": f"{a}-{a + 4} år" for a in range(15, 50, 5)}
    content = {
        "class": "dataset",
        "version": "2.0",
        "label": "08556: Aldersavhengige fruktbarhetsrater, etter mors alder, statistikkvariabel og år",
        "id": ["MorsAlder", "ContentsCode", "Tid"],
        "size": [7, 1, 2],
        "role": {"time": ["Tid"], "metric": ["ContentsCode"]},
        "dimension": {
            "MorsAlder": dimension("mors alder", ages),
            "ContentsCode": dimension(
                "statistikkvariabel",
                {"Rate": "Levendefødte per 1 000 kvinner"},
                unit={"Rate": {"base": "per 1 000 kvinner", "decimals": 1}},
            ),
            "Tid": dimension("år", {"2022": "2022", "2023": "2023"}),
        },
        "value": [value for rate in RATES for value in (rate + 1, rate)],
    }
    return "08556.json", json.dumps(content).encode(), {"role": "fertility", "total": TFR}


def brazil():
    ages = ["Total", *groups("{0} a {1} anos", "100 anos ou mais")]
    columns = [[sum(people), *people] for people in (BOTH, MEN, WOMEN)]
    rows = [f'"Brasil";"{age}";"{t}";"{m}";"{w}"' for age, t, m, w in zip(ages, *columns, strict=True)]
    head = [
        '"Tabela 9514 - População residente, por sexo, idade e forma de declaração da idade"',
        '"Variável - População residente (Pessoas)"',
        '"Brasil";"Idade";"Ano x Sexo x Forma de declaração da idade"',
        '"Brasil";"Idade";"2022"',
        '"Brasil";"Idade";"Total";"Homens";"Mulheres"',
        '"Brasil";"Idade";"Total";"Total";"Total"',
    ]
    foot = ['"Fonte: Censo Demográfico"', "", '"Legenda"', '"Símbolo";"Significado"', '"-";"Zero absoluto."']
    foot += ['"0";"Zero resultante de um cálculo ou arredondamento."', '"X";"Valor inibido."']
    return "tabela9514.csv", lines(*head, *rows, *foot).encode("utf-8-sig"), PEOPLE | {"year": 2022}


def italy():
    tables = {"Maschi": life_table(3e-5), "Femmine": life_table(2e-5)}
    rows = [
        f"{age};{sex};{alive[age]:.0f};{alive[age] - alive[age + 1]:.0f};{1000 * q[age]:.5f};"
        f"{(alive[age] + alive[age + 1]) / 2:.0f};{1 - q[age]:.7f}".replace(".", ",")
        for sex, (q, alive, _) in tables.items()
        for age in range(111)
    ]
    head = "Età;Sesso;Sopravviventi;Decessi;Probabilità di morte (per mille);"
    head += "Anni vissuti;Probabilità prospettive di sopravvivenza"
    e0 = {"female": tables["Femmine"][2], "male": tables["Maschi"][2]}
    text = lines('"Tavole di mortalità della popolazione residente - Anno: 2023"', head, *rows)
    return "tavole.csv", text.encode(), {"role": "mortality", "e0": e0}


def austria():
    rows = [
        f"A10-2024;C11-{code};GALTEJ112-{age + 1};{people[age // 5]}"
        for code, people in ((1, MEN), (2, WOMEN))
        for age in range(101)
    ]
    # The codes count ages from 1, which the file cannot say: it must not be read as it stands.
    return "OGD_bevstand.csv", lines("C-A10-0;C-C11-0;C-GALTEJ112-0;F-ISIS-1", *rows).encode(), None


def new_zealand():
    ages = [*groups("{0}-{1} Years", "100 Years and Over"), "Total All Ages"]
    blank = '," "' * 21
    head = [
        '"Estimated Resident Population by Age and Sex (1991+) (Annual-Jun)"' + ',""' * 44,
        '"","As At"' + ',""' * 43,
        f'"","Male"{blank},"Female"{blank}',
        '" ",' + ",".join(f'"{age}"' for age in ages * 2),
    ]
    values = ",".join(map(str, [*MEN, sum(MEN), *WOMEN, sum(WOMEN)]))
    foot = ['"Table information:"', '"Units:"', '"Number, Magnitude = Units"', '"Source: Statistics"']
    return "DPE403905.csv", lines(*head, f'"2023",{values}', f'"2024",{values}', *foot).encode(), PEOPLE


def oecd():
    ages = [
        ("Y_LE4", "4 years or less"),
        *((f"Y{a}T{a + 4}", f"From {a} to {a + 4} years") for a in AGES[1:]),
    ]
    ages += [("Y_GE100", "100 years or over"), ("_T", "Total")]
    head = (
        "STRUCTURE,STRUCTURE_ID,STRUCTURE_NAME,ACTION,REF_AREA,Reference area,MEASURE,Measure,UNIT_MEASURE,"
        "Unit of measure,SEX,Sex,AGE,Age,TIME_PERIOD,Time period,OBS_VALUE,Observation value,UNIT_MULT,Unit "
        "multiplier"
    )
    rows = [
        f"DATAFLOW,X:DSD_POP(1.0),Historical population data,I,ARL,Arlen,POP,Population,PS,Persons,{sex},"
        f"{code},{age},2022,,{n / 1000},,3,Thousands"
        for sex, people in (("_T,Total", BOTH), ("M,Male", MEN), ("F,Female", WOMEN))
        for (code, age), n in zip(ages, [*people, sum(people)], strict=True)
    ]
    return "DSD_POP.csv", lines(head, *rows).encode(), PEOPLE


def portugal():
    ages = [f"{a} - {a + 4} anos" for a in range(15, 50, 5)]
    rows = [
        ["Taxa de fecundidade geral (‰) por Local de residência (NUTS - 2013) e Grupo etário; Anual"],
        [],
        [
            "Período de referência dos dados",
            "Local de residência (NUTS - 2013)",
            "",
            "Taxa de fecundidade geral (‰)",
        ],
        ["", "", "", "Grupo etário"],
        ["", "", "", "Total", *ages],
        ["", "", "", *["‰"] * 8],
        ["2023", "Portugal", "PT", 38.6, *RATES],
        ["", "Continente", "1", 38.9, *(rate + 1 for rate in RATES)],
        [],
        ["Última atualização destes dados: 18 de junho de 2024"],
    ]
    return "quadro.xlsx", rows, {"role": "fertility", "total": TFR}


OFFICES = [sweden, netherlands, finland, norway, brazil, italy, austria, new_zealand, oecd, portugal]
