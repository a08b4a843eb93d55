"""What others found for the free energy of PFHub benchmark 1 (revision 1), by case and time.

The band is the least and the greatest of the runs of MOOSE, PRISMS-PF, FiPy, FEniCS, MMSP, MEMPHIS
and MEUMAPPS that the people in CREDIT published, in usnistgov/pfhub and their own repositories.
Many of those runs took long steps, so a converged result can lie just outside it.
"""

CREDIT = (
    "Published runs (NIST PFHub) by A. M. Jokisaari, Daniel Schwen, Floyd Hilty, Ian Greenquist, "
    "Ivan Yashchuk, Matthew Frichtl,\nP.-C. Simon, Remi Dingreville, Shubhajit Mondal, "
    "Stephen DeWitt, Trevor Keller, Xiaoyu Guan and Xueyang Wu"
)

BAND: dict[str, dict[float, tuple[float, float]]] = {
    "1a": {
        1: (318.7690, 318.8609),
        5: (315.6722, 317.3111),
        10: (285.2259, 309.2658),
        20: (209.2196, 228.5682),
        50: (164.8417, 176.5040),
        100: (135.2015, 142.9928),
        200: (116.5845, 123.9773),
        500: (97.8765, 102.9382),
        1000: (79.2049, 85.3057),
        10000: (29.6016, 43.1846),
    },
    "1b": {
        1: (318.7472, 318.8481),
        5: (316.1289, 317.0234),
        10: (284.3025, 304.0782),
        20: (206.0117, 215.7501),
        50: (164.0845, 169.8653),
        100: (128.0691, 131.5915),
        200: (109.3421, 111.9827),
        500: (89.3924, 91.3386),
        1000: (72.7677, 74.9669),
        10000: (38.6322, 42.8429),
    },
    "1c": {
        1: (31.8573, 31.8664),
        5: (30.2883, 31.6971),
        10: (25.4779, 29.5067),
        20: (21.2007, 23.2219),
        50: (17.8903, 18.6268),
        100: (13.8737, 14.4467),
        200: (11.2480, 11.8761),
        500: (9.3249, 9.9672),
        1000: (7.6876, 8.7591),
        10000: (4.6426, 4.8230),
    },
    "1d": {
        1: (924.1127, 924.1127),
        5: (802.4878, 826.1823),
        10: (661.8870, 667.4151),
        20: (534.0151, 556.4687),
        50: (447.9160, 466.2896),
        100: (394.4614, 411.4843),
        200: (342.6865, 357.9322),
        500: (258.1723, 274.5382),
        1000: (212.4552, 232.1959),
        10000: (91.9081, 115.2171),
    },
}

# Fine solutions computed without fem-gpav: spectral at two resolutions for 1a and 1b, and Q3
# elements at one resolution for 1c. The early energy of 1a depends on the mesh, and 1d has none.
RESOLVED: dict[str, dict[float, float]] = {
    "1a": {10: 297.9, 20: 213.0, 50: 167.4, 100: 137.0},
    "1b": {
        1: 318.84,
        5: 317.02,
        10: 304.13,
        20: 209.42,
        50: 166.68,
        100: 129.88,
        200: 111.45,
        500: 92.2,
        1000: 73.98,
    },
    "1c": {
        1: 31.86,
        5: 31.611,
        10: 29.285,
        20: 21.298,
        50: 17.87,
        100: 14.237,
        200: 11.82,
        500: 9.716,
        1000: 8.297,
    },
    "1d": {},
}
