import languages


def pytest_addoption(parser):
    parser.addoption(
        "--language", action="append", choices=languages.NAMES, help="default: all"
    )


def pytest_generate_tests(metafunc):
    names = metafunc.config.getoption("language") or languages.NAMES
    if "language" in metafunc.fixturenames:
        metafunc.parametrize("language", [*map(languages.set_up, names)], ids=names)
    if "app" in metafunc.fixturenames:
        apps = [(name, mode) for name in names for mode in languages.set_up(name).modes]
        metafunc.parametrize("app", apps, indirect=True, scope="module", ids="-".join)


def pytest_collection_modifyitems(items):
    def applies(item):
        if not (needs := item.get_closest_marker("needs")):
            return True
        name, mode = item.callspec.params["app"]
        return needs.args[0] in languages.set_up(name).modes[mode]

    items[:] = filter(applies, items)
