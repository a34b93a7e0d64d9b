_target_: random_leader.RandomLeader
