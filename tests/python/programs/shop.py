"""A Django application that holds a catalogue. It calls tierd.start() if SHOP_TIERD is set."""
import os

from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse, JsonResponse
from django.template import Context, Engine
from django.urls import path

from python.hosts import description

PAGE = Engine().from_string(
    "<h1>{{ item.name|title }}</h1><p>{{ item.description }}</p><b>{{ item.price|floatformat:2 }}"
    "</b><ul>{% for other in related %}<li>{{ other.name }}: {{ other.price }}{% endfor %}</ul>")


class Product:
    def __init__(self, number):
        self.name, self.price = f"product {number}", number / 4
        self.description = description(number)


def resident_bytes():
    with open("/proc/self/statm") as statm:
        return int(statm.read().split()[1]) * 4096


def item(request, number):
    related = catalogue[number:number + 10]
    return HttpResponse(PAGE.render(Context({"item": catalogue[number], "related": related})))


def about(request):
    return JsonResponse({"catalogue_bytes": catalogue_bytes})


settings.configure(ROOT_URLCONF=__name__, ALLOWED_HOSTS=["*"], SECRET_KEY="none", MIDDLEWARE=[
    "django.middleware.security.SecurityMiddleware", "django.middleware.common.CommonMiddleware"])
urlpatterns = [path("item/<int:number>", item), path("about", about)]
application = get_wsgi_application()

before = resident_bytes()
catalogue = [Product(number) for number in range(int(os.environ["SHOP_PRODUCTS"]))]
catalogue_bytes = resident_bytes() - before

if os.environ.get("SHOP_TIERD"):
    import tierd
    tierd.start()
