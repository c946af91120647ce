"""Reading replies."""


def get(api, path, **params):
    reply = api.get(path, params=params)
    assert reply.status_code == 200, reply.text
    return reply.json()


def column(api, path, field, **params):
    return [item[field] for item in get(api, path, **params)["items"]]


def paged(api, path, field, **params):
    """The field's values, page by page."""
    pages = []
    while True:
        page = get(api, path, **params)
        pages.append([item[field] for item in page["items"]])
        if page["next"] is None:
            return pages
        params["cursor"] = page["next"]


def refused_field(reply):
    assert reply.status_code == 422, reply.text
    return reply.json()["detail"][0]["loc"][1]


def at_root(api, path):
    return api.base_url.copy_with(path=path)
