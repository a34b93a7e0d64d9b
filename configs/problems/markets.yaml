# Tolls, a tariff, bidding and interdiction: 24 seeded problems with linear followers, and proved optima.
items:
  markets:
    - {name: tolls, n: [2, 4, 7], seed: [0, 1]}
    - {name: tariff, n: [4, 8, 16], seed: [0, 1]}
    - {name: bidding, n: [4, 12, 24], seed: [0, 1]}
    - {name: interdiction, n: [2, 6, 12], seed: [0, 1]}
