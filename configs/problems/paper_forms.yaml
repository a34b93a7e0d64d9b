# The paper's 16, and the other readings and forms of five of them.
items: [tp01, tp02, tp03, tp04, tp05, tp06, tp07, tp08, tp09, tp10, tp11, tp12, tp13, tp14, tp15, watershed,
        watershed_shared, tp06_printed, tp07_literature, tp13_literature, tp14_literature]
