"""The optional parts of an installation, and the error that names one."""

_PACKAGES_BY_EXTRA = {
    "demo": ("amqtt", "rich"),
    "notify": ("apprise",),
    "steamvr": ("openvr",),
    "tables": ("pandas", "pyarrow", "python_calamine"),
    "tools": ("av", "plyfile", "scipy", "sklearn"),
}


def missing_extra_message(error: ModuleNotFoundError) -> str:
    """Return what to install. The error is raised again if no extra would mend it."""
    package = (error.name or "").partition(".")[0]
    for extra, packages in _PACKAGES_BY_EXTRA.items():
        if package in packages:
            return (
                f"this needs the {extra!r} extra ({error.name} is missing). "
                f'In a checkout of vrqoe, run: pip install ".[{extra}]"'
            )
    raise error
