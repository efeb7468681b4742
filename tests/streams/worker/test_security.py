"""TLS, mutual TLS and SASL, on a real broker with a listener for each."""

import threading

import pytest

from streams.config.load import load
from streams.kafka import clients, reading
from tests.support.certificates import certify
from tests.support.feeding import GIVEN, monitor
from tests.support.kafka import Broker, wait_for
from tests.support.tokens import SECRET, TokenEndpoint
from tests.support.workers import App, readings, source

pytestmark = pytest.mark.slow

TLS = '[kafka.tls]\nca_file = "{folder}/ca.pem"\n'
CLIENT = 'cert_file = "{folder}/%s.pem"\nkey_file = "{folder}/%s.key"\n'
SASL = '[kafka.sasl]\nmechanism = "%s"\nusername = "plant"\npassword_file = "{folder}/%s"\n'
OAUTH = (
    '[kafka.sasl]\nmechanism = "OAUTHBEARER"\ntoken_url = "%s"\nclient_id = "plant"\nscope = "%s"\n'
    'client_secret_file = "{folder}/secret"\nextensions = {{ logicalCluster = "one" }}\n'
)


@pytest.fixture(scope="module")
def secured(kafka_jars, tmp_path_factory):
    folder = tmp_path_factory.mktemp("secured")
    for name, authority in [
        ("ca", None),
        ("other-ca", None),
        ("broker", "ca"),
        ("client", "ca"),
        ("stranger", "other-ca"),
    ]:
        certify(folder, name, authority)
    (folder / "keystore.pem").write_text(
        (folder / "broker.key").read_text() + (folder / "broker.pem").read_text()
    )
    (folder / "right").write_text("open-sesame\n")
    (folder / "wrong").write_text("open-barley\n")
    (folder / "secret").write_text(SECRET)
    module = "org.apache.kafka.common.security"
    plain = f'{module}.plain.PlainLoginModule required user_plant="open-sesame";'
    scram = f"{module}.scram.ScramLoginModule required;"
    bearer = (
        f"{module}.oauthbearer.OAuthBearerLoginModule required "
        'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="kafka";'
    )
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "keystore.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
        "listener.name.mutual.ssl.client.auth": "required",
        "listener.name.login.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256",
        "listener.name.login.plain.sasl.jaas.config": plain,
        "listener.name.login.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.both.sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.both.scram-sha-512.sasl.jaas.config": scram,
        "listener.name.token.sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.token.oauthbearer.sasl.jaas.config": bearer,
        "listener.name.token.oauthbearer.connections.max.reauth.ms": 60_000,  # or tokens never expire
    }
    listeners = {
        "TLS": "SSL",
        "MUTUAL": "SSL",
        "LOGIN": "SASL_PLAINTEXT",
        "BOTH": "SASL_SSL",
        "TOKEN": "SASL_SSL",
    }
    users = [f"--add-scram=SCRAM-SHA-{bits}=[name=plant,password=open-sesame]" for bits in (256, 512)]
    broker = Broker(folder, properties, listeners, users)
    yield broker
    broker.stop()


def app_on(broker, listener, settings, folder):
    topic = broker.create_topic()
    broker.produce(topic, readings("s", [4.0] * 30))
    kafka = f'brokers = ["{broker.addresses[listener]}"]\n' + settings.format(folder=broker.folder)
    return App(broker, folder, source(topic) + monitor(GIVEN, chart="cusum"), kafka), topic


@pytest.mark.parametrize(
    ("listener", "settings"),
    [
        ("TLS", TLS),
        ("MUTUAL", TLS + CLIENT % ("client", "client")),
        ("LOGIN", SASL % ("PLAIN", "right")),
        ("LOGIN", SASL % ("SCRAM-SHA-256", "right")),
        ("BOTH", TLS + SASL % ("SCRAM-SHA-512", "right")),
    ],
    ids=["tls", "mutual", "plain", "scram", "scram over tls"],
)
def test_a_worker_runs_over_each_kind_of_connection(secured, listener, settings, tmp_path):
    app, topic = app_on(secured, listener, settings, tmp_path)
    with app:
        worker = app.start()
        app.drain(topic)
        assert app.story() == [("s", "mean_up")]
        assert "sesame" not in worker.log + worker.get("/metrics")[1]


@pytest.mark.parametrize(
    ("listener", "settings", "cause"),
    [
        ("TLS", TLS.replace("ca.pem", "other-ca.pem"), "its certificate is not trusted"),
        ("TLS", TLS.replace("ca.pem", "absent.pem"), "a certificate or key cannot be used"),
        ("MUTUAL", TLS, "certificate; check kafka.tls.cert_file"),
        ("MUTUAL", TLS + CLIENT % ("stranger", "stranger"), "certificate; check kafka.tls.cert_file"),
        ("LOGIN", SASL % ("PLAIN", "wrong"), "the user name or password is wrong"),
        ("BOTH", TLS + SASL % ("SCRAM-SHA-512", "wrong"), "the user name or password is wrong"),
        ("LOGIN", SASL % ("SCRAM-SHA-512", "right"), "does not offer this SASL mechanism"),
        ("PLAINTEXT", TLS, "is this port a TLS listener?"),
    ],
    ids=["authority", "no file", "no client", "stranger", "plain", "scram", "mechanism", "not tls"],
)
def test_a_wrong_certificate_or_password_is_named_as_such(
    secured, listener, settings, cause, tmp_path, shiftwatch
):
    app, _ = app_on(secured, listener, settings, tmp_path)
    (line,) = shiftwatch("run", app.config, "--port", 0, status=2).stderr.splitlines()
    assert cause in line
    assert "barley" not in line


def test_a_worker_logs_in_by_token_and_goes_on_as_its_tokens_expire(secured, tmp_path, shiftwatch):
    with TokenEndpoint(lifetime=6) as endpoint:
        app, _ = app_on(secured, "TOKEN", TLS + OAUTH % (endpoint.url, "other"), tmp_path)
        (line,) = shiftwatch("run", app.config, "--port", 0, status=2).stderr.splitlines()
        assert "the broker refuses the token" in line
        app, topic = app_on(secured, "TOKEN", TLS + OAUTH % (endpoint.url, "kafka"), tmp_path)
        with app:
            worker = app.start()
            app.drain(topic)
            issued = endpoint.requests
            wait_for(lambda: endpoint.requests > issued + 2, "the first tokens to expire")
            shiftwatch("relearn", app.config, "s")
            wait_for(lambda: len(app.story()) == 2, "the clear")
            assert app.story() == [("s", "mean_up"), ("s", "relearned")]
            assert worker.get("/healthz")[0] == 200
            assert "sesame" not in worker.log


def test_reading_many_partitions_by_token_makes_few_clients_in_turn(secured, tmp_path, monkeypatch):
    """confluent-kafka sleeps for a second in each."""
    with TokenEndpoint(lifetime=600) as endpoint:
        app, _ = app_on(secured, "TOKEN", TLS + OAUTH % (endpoint.url, "kafka"), tmp_path)
        kafka, topic, make, made = (
            load(app.config).kafka,
            secured.create_topic(partitions=12),
            clients.consumer,
            [],
        )
        secured.produce(topic, [{"value": b"%d" % n, "partition": n % 12} for n in range(24)])

        def noted(*arguments):
            made.append(threading.current_thread())
            return make(*arguments)

        monkeypatch.setattr(clients, "consumer", noted)
        for _ in range(2):
            messages = reading.merged_between(kafka, topic, reading.spans_since(kafka, topic, 0))
            assert sorted(int(each.value()) for each in messages) == list(range(24))
        assert made.count(threading.current_thread()) < 6
