name: watershed_shared
source: El-Sobky et al. (2024), section 4.2, after Wu and Zhao (2011). W is read as w, and the two users play Nash with l1 + l2 <= 20 and the water limit q1 + q2 + w <= 90 shared
leader:
  variables:
    w: {lower: 6}
    t: {lower: 0.3, upper: 2.0}
    r1: {lower: 38}
    r2: {lower: 42}
    g1: {lower: 7}
    g2: {lower: 8}
  maximize: 0.4*w + t*(q1 + q2) + (0.7*q1 - q1*t - 0.3*(45 - q1)^2 + (r1 - q1)*(0.9 - 0.01*(r1 + r2 - q1 - q2)) - 0.2*(0.2*q1 - l1)^2 + (g1 - l1)*(0.8 - 0.01*(g1 + g2 - l1 - l2))) + (0.8*q2 - q2*t - 0.2*(47 - q2)^2 + (r2 - q2)*(0.9 - 0.01*(r1 + r2 - q1 - q2)) - 0.1*(0.3*q2 - l2)^2 + (g2 - l2)*(0.8 - 0.01*(g1 + g2 - l1 - l2)))
  subject_to:
    - r1 + r2 + w == 90
    - g1 + g2 == 20
    - q1 + q2 + w <= 90
followers:
  - variables:
      q1: {lower: 0}
      l1: {lower: 0}
    maximize: 0.7*q1 - q1*t - 0.3*(45 - q1)^2 + (r1 - q1)*(0.9 - 0.01*(r1 + r2 - q1 - q2)) - 0.2*(0.2*q1 - l1)^2 + (g1 - l1)*(0.8 - 0.01*(g1 + g2 - l1 - l2))
    subject_to:
      - l1 + l2 <= 20
      - q1 + q2 + w <= 90
  - variables:
      q2: {lower: 0}
      l2: {lower: 0}
    maximize: 0.8*q2 - q2*t - 0.2*(47 - q2)^2 + (r2 - q2)*(0.9 - 0.01*(r1 + r2 - q1 - q2)) - 0.1*(0.3*q2 - l2)^2 + (g2 - l2)*(0.8 - 0.01*(g1 + g2 - l1 - l2))
    subject_to:
      - l1 + l2 <= 20
      - q1 + q2 + w <= 90
best_known:
  leader: 59.10729312410857
