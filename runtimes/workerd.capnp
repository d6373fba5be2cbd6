using Workerd = import "/workerd/workerd.capnp";

const config :Workerd.Config = (
  v8Flags = ["--expose-gc"],
  services = [
    (name = "suite", worker = (
      modules = [(name = "bundle.js", esModule = embed "bundle.js")],
      bindings = [(name = "self", service = "suite")],
      compatibilityDate = "2026-12-01"
    )),
    (name = "internet", network = (allow = ["127.0.0.1/32"], tlsOptions = (trustBrowserCas = true)))
  ]
);
