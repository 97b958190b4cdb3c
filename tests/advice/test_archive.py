"""Past advice is stored in short, and comes back as it was served."""

from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import func, select

from app.advice.archive import restore, shorten
from app.storage.database import dumps
from app.storage.tables import wordings
from tests.support.types import LASER

TEXTS = st.text(st.sampled_from('0123456789.,:-eE+ "\\\x01\x02٣') | st.characters(codec="utf-8")) | st.just("3 May")


@given(TEXTS, TEXTS, st.floats(allow_nan=False, allow_infinity=False))
def test_past_advice_comes_back_to_the_letter(asset_id, reason, figure):
    body = dumps({"asset_id": asset_id, "reason": reason, "age": figure, "again": asset_id})
    assert restore(*shorten(body, asset_id), asset_id) == body


def test_readings_share_their_advice_s_wording_and_the_history_is_what_was_answered(api):
    api.plant(LASER)
    answered = [api.read(age=50 * step, value=0.12 * step)["recommendation"] for step in range(1, 80)]
    kept = api.items("/v1/assets/A/recommendations")[-len(answered) :]
    assert [{name: each[name] for name in answered[0]} for each in kept] == answered
    assert {each["action"] for each in answered} == {"run", "order", "replace"}
    with api.db.read() as connection:
        assert connection.scalar(select(func.count()).select_from(wordings)) < 15
