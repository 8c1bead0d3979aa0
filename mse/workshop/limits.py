"""What a workshop accepts. The manual lists these."""

#: Of one request.
BODY_BYTES = 16 * 2**10
#: From one address in one window. A whole room may be behind one address.
REQUESTS, WINDOW_SECONDS = 2_000, 10
CONNECTIONS = 1_000
BALLOTS = 2_000
NAMED_RULES, KEPT_RULES, SECTORS = 40, 30, 20
#: Of a kept rule or a sector.
NAME_LETTERS = 60
#: The most that one tried rule may take, and its largest number and largest whole number.
TRIAL_SECONDS = 1_800
NUMBER, WHOLE_NUMBER = 1e15, 10_000
