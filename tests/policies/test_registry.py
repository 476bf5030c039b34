import subprocess
import sys

import ridebench


def test_a_neural_policy_plays_the_same_in_a_process_of_its_own():
    keys = {"setting": "paper", "episodes": 1}
    here = ridebench.evaluate("chicago-grid-2022-v1", "neuradp", **keys).episodes.reward[0]
    scored = ridebench.score("neuradp", tasks=["chicago-grid-2022-v1:paper"], episodes=1).episodes
    assert scored.reward[0] == here


WITHOUT_TORCH = """
import sys
sys.modules["torch"] = None
import ridebench
print(*ridebench.evaluate("chicago-grid-2022-v1", setting="paper", episodes=1).episodes.policy)
for call in (ridebench.evaluate, lambda *both: ridebench.train(*both, "unused")):
    try:
        call("chicago-grid-2022-v1", "neuradp")
    except ridebench.InputError as error:
        print(error)
"""


def test_without_the_extra_the_rest_works_and_the_names_say_how_to_install_it():
    lines = subprocess.check_output([sys.executable, "-c", WITHOUT_TORCH], text=True).splitlines()
    assert {"myopic", "adp"} <= set(lines[0].split())
    assert "neuradp" not in lines[0]
    assert ["pip install 'ridebench[neural]'" in line for line in lines[1:]] == [True, True]
