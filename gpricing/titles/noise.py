"""What the screen is taught to call noise.

Sentiment corpora carry no noise labels, so examples are composed from the phrases below. Market
talk is composed in the same way, in both languages, so that neither a language nor the look of a
template can give noise away.
"""

import random
import re

from gpricing.titles.text import clean_title

# Each {a|b} picks one of its options; {code} and {letters} are random strings.
_NOISE = {
    "placeholder": (
        "{转发|转发|转发微博|转帖|分享图片|分享视频|分享链接|如图|如题|见图|无标题|网页链接}",
        "{|每日|今日|新人|路过}{签到|打卡|报到|冒泡|水一贴|测试|沙发|留名|占楼}{||一下|了|!}",
        "{该帖|此内容|本文|原帖}{已被删除|已被作者删除|暂时无法查看|正在审核中}",
        "{Repost|repost|Shared a photo|Shared a link|Untitled|test post|bump|See image|First!}",
    ),
    "advertisement": (
        "{免费|限时|内部|每天}{荐股|诊股|领取金股|送牛股|带单|解套指导|领课程}{,| |!}"
        "{加微信|加V|加QQ群|私信我|进群|扫码|关注公众号}{|{code}|{letters}}",
        "{想跟上操作的|需要资料的|想要代码的|感兴趣的朋友|想学的}{,|}"
        "{加我微信|私聊我|看我主页|点我头像|进交流群|点赞关注}{|{code}|,名额有限}",
        "{低佣开户|万一免五开户|股票配资|无抵押贷款|代开发票|兼职刷单|信用卡代办|指标软件出售}"
        "{,| }{欢迎咨询|联系电话|详情私信|当天办理|点击链接}{|{code}}",
        "{抽奖|红包|福利|优惠券|有奖活动}{来了|大放送|免费领},{转发参与|留言即可领取|快来报名}",
        "{Join|Subscribe to|Check out|Follow} {my|our} {free|VIP|private} "
        "{Discord|Telegram group|channel|newsletter}{| for signals|, link in bio|, DM me}",
        "{Cheap loans|Free giveaway|Work from home|Promo code}, {click here|call {code}|DM me}",
    ),
    "small talk": (
        "{|祝}{大家|各位|朋友们|各位股友|老师们}{新年快乐|中秋快乐|周末愉快|端午安康|国庆快乐|"
        "节日快乐|身体健康}{|!|,万事如意|,阖家幸福}",
        "{|大家|各位|朋友们}{早上好|早安|晚安|中午好|晚上好|你们好}{|!|呀}",
        "{今天|周末|晚上|昨天|中午}{去钓鱼了|吃火锅|天气真不错|陪孩子写作业|看了场电影|下雨没带伞|"
        "有人看球赛吗|做了红烧肉|去爬山|追电视剧}{|,真舒服|,有一起的吗|。}",
        "{Good morning|Good night|Happy new year|Merry Christmas|Have a nice weekend|Hello}"
        "{| everyone| folks| all}{|!}",
        "{Anyone watching the game|What is for dinner|Walking the dog|Lovely weather} "
        "{today|tonight|this weekend}",
    ),
    "gibberish": ("{letters}", "{letters}{code}", "{SH|SZ|sh|sz}{code}"),
}
_MARKET_TALK = (
    "{|今天|明天|下周|节后|新年}{大盘|指数|A股|沪深300|上证50|创业板|ETF|股指期货|北向资金|基金}"
    "{怎么看|收评|早评|复盘|市场展望|估值分析|走势图|成交量统计|要变盘|继续震荡|还能定投吗}",
    "{央行|美联储|证监会|统计局|交易所}{宣布降息|发布新规|公布最新数据|召开会议|回应市场关切}",
    "{涨|跌|买|卖|空|多|抄底|清仓|加仓|止损|反弹|跳水|牛|熊|崩}{|了|吧|啊|!}",
    "{SPX|The market|$SPY|$TSLA|Nasdaq|The index|This stock|Tech|Oil} {is going up|will crash|"
    "looks weak|hits a record high|is flat|reports earnings|is overvalued|to the moon}"
    "{| today| next week| again|?}",
    "{Buying|Selling|Holding|Shorting|Thoughts on} {the dip|calls|puts|banks|futures|my shares}"
    "{| here| before the Fed| into the close}",
)
_CHOICE = re.compile(r"\{([^{}]*)\}")


def screen_examples(count: int, seed: int) -> tuple[list[str], list[str]]:
    """``count`` cleaned examples of noise, and half as many of market talk."""
    generator = random.Random(seed)
    noise = [template for templates in _NOISE.values() for template in templates]
    return (
        [_compose(noise[i % len(noise)], generator) for i in range(count)],
        [_compose(_MARKET_TALK[i % len(_MARKET_TALK)], generator) for i in range(count // 2)],
    )


def _compose(template: str, generator: random.Random) -> str:
    def pick(match: re.Match[str]) -> str:
        if match[1] == "code":
            return f"{generator.randrange(10**6):06d}"
        if match[1] == "letters":
            return "".join(generator.choices("asdfghjklqwzxcv", k=generator.randint(5, 10)))
        return generator.choice(match[1].split("|"))

    while "{" in template:
        template = _CHOICE.sub(pick, template)
    return clean_title(template)
