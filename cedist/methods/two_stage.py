from cedist.methods.base import SurveyBase


class TwoStageMethods(SurveyBase):
    pass
