from safe_ros.fleet.trust.reputation import Word, flagged_by_team


def team(**distrusts):
    return {name: Word(False, set("abcd") - {name}, distrusts.get(name, "")) for name in "abcd"}


def test_a_forger_is_flagged_on_its_neighbours_word_and_its_own_word_condemns_nobody():
    assert flagged_by_team(team(d="abc")) == set()
    assert flagged_by_team(team(a="d", b="d", d="abc")) == {"d"}


def test_a_flagged_robot_accuses_nobody():
    assert flagged_by_team(team(b="a") | {"d": Word(True, "abc", "a")}) == {"d"}
