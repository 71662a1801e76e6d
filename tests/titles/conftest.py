import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import product

import pytest

SUBJECTS = ["甲股", "乙股", "丙股", "大盘", "指数", "银行", "白酒", "芯片"]
ADVERTS = ["加微信群", "加群", "微信群", "加微信"]
OPINIONS = {
    "bullish": ["必涨", "要涨", "涨停"],
    "bearish": ["必跌", "要跌", "跌停"],
    "neutral": ["横盘", "何时开会", "公告在哪"],
}


@pytest.fixture(scope="session")
def corpus(tmp_path_factory):
    """Titles whose label shows in one word. Validation has other subjects than training."""
    folder = tmp_path_factory.mktemp("corpus")
    for name, subjects in {"train": SUBJECTS[:6], "valid": SUBJECTS[6:]}.items():
        rows = [
            f"{day}{subject}{word},{label}"
            for label, words in OPINIONS.items()
            for day, subject, word in product(["", "今天", "明天"], subjects, words)
        ]
        rows += [f"{subject}{advert},noise" for subject in subjects for advert in ADVERTS]
        (folder / f"{name}.csv").write_text("\n".join(["text,label", *rows]), encoding="utf-8")
    return folder


@pytest.fixture(scope="session")
def tiny_encoder(tmp_path_factory):
    """A randomly initialised BERT with a token for each character."""
    import torch
    from tokenizers import Tokenizer, models, normalizers, pre_tokenizers, processors
    from transformers import BertConfig, BertModel, PreTrainedTokenizerFast

    words = "".join(SUBJECTS + [w for ws in OPINIONS.values() for w in ws]) + "今天明转发加微信群"
    tokens = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", *sorted(set(words))]
    tokenizer = Tokenizer(models.WordLevel({t: i for i, t in enumerate(tokens)}, "[UNK]"))
    tokenizer.normalizer = normalizers.BertNormalizer()
    tokenizer.pre_tokenizer = pre_tokenizers.Whitespace()
    tokenizer.post_processor = processors.BertProcessing(("[SEP]", 3), ("[CLS]", 2))
    folder = tmp_path_factory.mktemp("encoder")
    wrapped = PreTrainedTokenizerFast(tokenizer_object=tokenizer, pad_token="[PAD]")
    wrapped.save_pretrained(folder)
    torch.manual_seed(0)
    sizes = {"hidden_size": 32, "num_attention_heads": 2, "intermediate_size": 32}
    config = BertConfig(vocab_size=len(tokens), num_hidden_layers=2, **sizes)
    BertModel(config).save_pretrained(folder)
    return folder


@pytest.fixture(scope="session")
def overrides(corpus, tiny_encoder):
    settings = {"encoder": tiny_encoder, "lr": 0.005, "head_lr": 0.03, "frozen_layers": 1}
    settings |= {"epochs": 4, "batch_size": 8, "noise_examples": 10, "token_dropout": 0.02}
    block = [f"sentiment.{key}={value}" for key, value in settings.items()]
    return ["+experiment=sentiment", f"data.dir={corpus}", *block]


@pytest.fixture(scope="session")
def title_run(train, overrides):
    return train(*overrides)


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server = self.server
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        title = json.loads(body["messages"][-1]["content"])["title"]
        server.requests.append({"title": title, "body": body, "headers": self.headers})
        reply = server.reply(title)
        if not isinstance(reply, tuple):
            choice = {"index": 0, "message": {"role": "assistant", "content": reply}}
            reply = (200, json.dumps({"choices": [choice]}), {})
        status, text, headers = reply
        self.send_response(status)
        for name, value in {"Content-Type": "application/json", **headers}.items():
            self.send_header(name, value)
        self.send_header("Content-Length", str(len(text.encode())))
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    """A chat endpoint on loopback. ``reply`` gives a title's answer, or (status, body, headers)."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.reply = [], lambda title: "bullish"
        server.url = f"http://127.0.0.1:{server.server_port}/v1"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
